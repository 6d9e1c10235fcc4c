"""Refusing a file in which a part of the time, or its zone, would be left unread."""

import json
import re

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.codes import labels
from service.formats.observations.dates import DAY, Dates
from service.formats.observations.frame import Frame, Roles, Rows
from service.formats.observations.headings import words
from service.formats.observations.names import quote, time_part
from service.formats.observations.time_columns import holds_clocks, holds_dates, parts_of
from service.formats.observations.zone_columns import holds_zones

_NEXT = {"year": "month", "month": "day", "hour": "minute", "minute": "second"}
_SHORT = {"m": ("month", "minute"), "d": ("day",), "j": ("day",), "h": ("hour",), "s": ("second",)}
_HINTS = {"hours": "hour", "hrs": "hour", "he": "hour", "minutes": "minute", "mins": "minute"}
_HINTS |= dict.fromkeys(("tod", "hrdec", "dechr", "hrofday", "hourofday", "dechour"), "hour")
_HINTS |= dict.fromkeys(("quarter", "qtr", "quartal", "week", "weekofyear"), "season")
_CLOCK = r"\d\d?[:h]\d\d.*|\d\d? ?[ap]\.?m\.?"
_PLAUSIBLE = {
    "month": r"0?[1-9]|1[0-2]|[a-z]{3,9}",
    "season": r"[qw]?[0-5]?\d",
    "day": r"[0-3]?\d",
    "hour": rf"[0-2]?\d(?:[.,]\d+)?|[0-2]?\d[0-5]\d(?:[0-5]\d)?|{_CLOCK}",
    "minute": r"[0-5]?\d",
    "second": r"[0-5]?\d(?:[.,]\d+)?",
    "half": r"[ap]\.?m\.?",
}
# The time of something else, such as the day's highest gust.
_EVENTS = {"max", "maximum", "minimum", "peak", "gust", "sunrise", "sunset", "moonrise", "moonset"}
_EVENTS |= {"high", "low", "duration", "length", "sun", "sunshine", "daylight", "tmax", "tmin"}
_EVENTS |= {"created", "updated", "modified", "received", "daylength", "uptime", "runtime"}


def leftovers(frame: Frame, roles: Roles) -> dict[int, set[str]]:
    """Each column with no role that may hold more of the time, and the parts that it may be."""
    if not roles.time or frame.is_closed:
        return {}
    taken = {*roles.essential(), *roles.ignored, roles.zone}
    has_max = any("max" in words(column.name) for column in frame.columns)
    found = {}
    for i, column in enumerate(frame.columns):
        said = words(column.name)
        if i in taken or _EVENTS.intersection(said) or (has_max and "min" in said):
            continue
        # Short words such as `t`, `mm` and `hr` more often are quantities and units.
        spelled_out = [word for word in said if len(word) > 3]
        named = {time_part(word) for word in (column.name, *spelled_out) if len(word) > 1}
        parts = {"hour" if part == "time" else part for part in named if part}
        if "".join(said) in _HINTS:
            parts.add(_HINTS["".join(said)])
        if i == roles.time[-1] + 1 and len(column.name) <= 2 and len(roles.time) > 1:
            parts.update(_SHORT.get(column.name[0].lower(), ()))
        cells = {cell.lower() for cell in column.sample if cell}
        parts |= {"hour"} if holds_clocks(column) else set()
        parts |= {"date"} if holds_dates(column) else set()
        parts |= {"zone"} if holds_zones(column) else set()
        parts |= {"half"} if cells and cells <= {"am", "pm", "a.m.", "p.m."} else set()
        if parts:
            found[i] = parts
    return found


def check_leftovers(frame: Frame, rows: Rows, roles: Roles, found: Dates, has_zone: bool) -> None:
    """`found` are the times as they were read, before any zone is applied."""
    last = next((p for p, own in parts_of(frame, roles.time).items() if roles.time[-1] in own), "")
    is_local = rows.usable & ~found.is_utc
    if not is_local.any():
        return
    lacking = {_NEXT.get(last), None if has_zone else "zone"}
    if last == "year":
        lacking.add("season")
    if found.layout and "D" not in found.layout and found.layout.startswith("YYYY-MM"):
        lacking |= {"day", "date"}
    if last not in ("hour", "minute", "second") and not (found.micros[is_local] % DAY).any():
        lacking.add("hour")
    if (found.micros[is_local] % DAY < DAY * 13 // 24).all() and not re.search(
        "[AP]M", found.layout
    ):
        lacking.add("half")
    for column, parts in leftovers(frame, roles).items():
        codes, distinct = labels(rows.cells[column])
        cells = [distinct[i].lower() for i in np.unique(codes[is_local]).tolist() if distinct[i]]
        for part in sorted(parts & lacking):
            fitting = [c for c in cells if re.fullmatch(_PLAUSIBLE.get(part, ".*"), c[:60])]
            # Zeros would change nothing.
            if len(fitting) > 0.8 * len(cells) and any(c.strip("0:.,") for c in fitting):
                what = "the time zone" if part == "zone" else "a part of the time"
                every = [frame.columns[i].name[:60] for i in (*roles.time, column)]
                raise InputError(
                    "table.time",
                    f"the column {quote(every[-1])} looks like {what}, and would not be read; name "
                    f"every column of the time, as in {json.dumps(every, ensure_ascii=False)}, or "
                    "name it in table.ignore",
                )
