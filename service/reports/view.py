"""Which part of a stream a report is to show."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Spec
from da_engine.spec.clock import Clock

MOST_CHOSEN = 4
_Chosen = Annotated[list[Name], Field(max_length=MOST_CHOSEN)]
_Time = Annotated[str, Field(max_length=64)] | None


class View(Spec):
    sensor: _Chosen = []  # noqa: RUF012
    """The sensors to plot. If omitted, those that fit worst."""
    variable: _Chosen = []  # noqa: RUF012
    """The variables to plot."""
    since: _Time = None
    """Plot from this time on: a number or a timestamp, as `clock.start` is."""
    until: _Time = None
    """Plot up to this time."""

    def span(self, clock: Clock) -> tuple[float, float]:
        """`since` and `until` as instants; infinite where they are omitted."""
        since = instant_of(clock, self.since, "since") if self.since else float("-inf")
        until = instant_of(clock, self.until, "until") if self.until else float("inf")
        if not since < until:
            raise InputError("until", "must be later than since")
        return since, until


def instant_of(clock: Clock, text: str, field: str) -> float:
    try:
        if not clock.timestamps:
            return float(text)
        time = datetime.fromisoformat(text)
        return (time if time.tzinfo else datetime.fromisoformat(f"{time}Z")).timestamp()
    except ValueError:
        wanted = "a timestamp, such as 2012-10-29T18:00Z" if clock.timestamps else "a number"
        raise InputError(field, f"must be {wanted}, as clock.start is") from None
