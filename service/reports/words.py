"""Numbers, times and names as the pages and the command line spell them."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypeAlias

Json: TypeAlias = Mapping[str, Any]


def figure(value: float | None, digits: int = 4) -> str:
    """A number to `digits` significant digits, or to all those before the point if more."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def moment(time: float | str | datetime) -> str:
    if isinstance(time, int | float):
        return f"{time:.12g}"
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    return f"{time.replace(tzinfo=None).isoformat(' ', 'seconds').removesuffix(':00')} UTC"


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def setting(value: Any) -> str:
    """One value of a sweep, as short text."""
    text = f"{value:g}" if isinstance(value, float) else value
    return shortened(text if isinstance(text, str) else json.dumps(text), 60)


def run_label(run: Json) -> str:
    swept = run["sweep"].items()
    values = ", ".join(f"{path.removeprefix('method.')} {setting(value)}" for path, value in swept)
    return f"{run['name']}, {values}" if values else str(run["name"])


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def counted(counts: Json) -> str:
    return ", ".join(f"{n:,} {status}" for status, n in counts.items() if n) or "none"
