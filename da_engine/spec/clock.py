"""How times map to model steps."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, TypeAdapter, ValidationError, model_validator

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.spec.base import Positive, Spec

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DURATION = TypeAdapter(timedelta)
_FURTHEST_STEP = 2**53
_FURTHEST_MONTH = 10**9
_MEAN_MONTH = 30.436875 * 86400


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise InputError("", "lies outside the years 1 to 9999") from None


@lru_cache(maxsize=256)
def _length(duration: str) -> tuple[int, float]:
    """In calendar months, or else in seconds; the other is zero."""
    months, rest = 0, duration
    if found := re.fullmatch(r"P(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(.*)", duration, re.ASCII):
        months, rest = 12 * int(found[1] or 0) + int(found[2] or 0), f"P{found[3] or '0D'}"
    if re.match(r"P[^T]*[YM]", rest):
        raise InputError("", "takes whole months and years, such as P1M, P6M or P1Y")
    try:
        seconds = _DURATION.validate_python(rest).total_seconds()
    except ValidationError:
        seconds = -1
    if not found or seconds < 0 or not (months or seconds):
        raise InputError("", "must be a positive ISO 8601 duration, such as PT6M, P1D or P1M")
    if months and seconds:
        raise InputError("", "months vary in length; give months and years, or days and less")
    return months, seconds


def _valid_duration(duration: str) -> str:
    _length(duration)
    return duration


def _months_later(start: datetime, months: Floats) -> Floats:
    """The instants whole months after `start`: on its day, or on the last day if that is one."""
    day = np.datetime64(start.date())
    month = day.astype("M8[M]") + months.astype(np.int64)
    first, following = month.astype("M8[D]"), (month + 1).astype("M8[D]")
    is_last = (day + 1).astype("M8[M]") > day.astype("M8[M]")
    days = np.minimum(first + (30 if is_last else start.day - 1), following - 1)
    return np.asarray(start.timestamp() + (days - day).astype(np.float64) * 86400)


Time = float | Annotated[datetime, AfterValidator(_in_utc)]
Duration = Annotated[str, AfterValidator(_valid_duration)]


class Clock(Spec):
    """Ties model time to the times of observations. A timestamp without an offset is UTC."""

    start: Time = 0.0
    """When the prior holds: a number, or a timestamp."""
    unit: Duration | None = None
    """With a timestamp: the ISO 8601 duration of one unit of model time. `P1M` and `P1Y` follow
    the calendar."""
    max_gap: Positive | Duration | None = None
    """Rejects observations further than this beyond the one before. Model time, or a duration."""

    @model_validator(mode="after")
    def _has_a_unit_with_a_timestamp(self) -> Self:
        if self.timestamps and self.unit is None:
            raise InputError("unit", "is required when start is a timestamp, for example PT1H")
        if not self.timestamps and self.unit is not None:
            raise InputError("unit", "has no effect unless start is a timestamp")
        if not self.timestamps and isinstance(self.max_gap, str):
            raise InputError("max_gap", "must be a number unless start is a timestamp")
        if isinstance(self.max_gap, str) and bool(_length(self.max_gap)[0]) != bool(self._months):
            raise InputError(
                "max_gap", "must be in months or years if unit is, and only then, as they vary"
            )
        return self

    @property
    def timestamps(self) -> bool:
        return isinstance(self.start, datetime)

    @property
    def model_start(self) -> float:
        """The model's `t` at step 0."""
        return 0.0 if isinstance(self.start, datetime) else self.start

    def instant(self, time: Time, field: str = "time") -> float:
        """A time as one float: itself, or seconds since 1970."""
        if isinstance(time, datetime) != self.timestamps:
            wanted = "an ISO 8601 timestamp" if self.timestamps else "a number"
            raise InputError(field, f"must be {wanted}, as clock.start is")
        return time.timestamp() if isinstance(time, datetime) else time

    def time(self, instant: float) -> Time:
        """The inverse of `instant`."""
        if self.timestamps:
            return _EPOCH + timedelta(seconds=instant)
        return float(instant)

    def steps(self, instants: Floats, dt: float) -> Ints:
        """The nearest step to each instant; halfway counts as the later."""
        with np.errstate(over="ignore"):
            exact = self._elapsed(instants) / (dt * self._scale)
        # The margin keeps 0.15 / 0.1, which is 1.4999..., halfway.
        return np.floor(exact + (0.5 + 1e-9)).clip(-_FURTHEST_STEP, _FURTHEST_STEP).astype(np.int64)

    def instants(self, steps: Ints, dt: float) -> Floats:
        """The instant of each step."""
        instants = self._after(np.asarray(steps * (dt * self._scale), dtype=float))
        # So that step 3 of 0.1 reads 0.3.
        digits = 6 if self.timestamps else 9 - int(np.floor(np.log10(dt)))
        return np.asarray(np.round(instants, digits), dtype=float)

    def max_gap_steps(self, dt: float) -> float:
        gap = self.max_gap or np.inf
        if isinstance(gap, str):
            gap = sum(_length(gap)) / self._scale
        # The margin lets in a gap of exactly max_gap, whatever the rounding.
        return gap / dt * (1 + 1e-12)

    def _elapsed(self, instants: Floats) -> Floats:
        """Since the start: in months on a clock of months, else in the units of an instant."""
        elapsed = instants - self.instant(self.start)
        if not (self._months and isinstance(self.start, datetime)):
            return elapsed
        whole = np.rint(elapsed / _MEAN_MONTH).clip(-_FURTHEST_MONTH, _FURTHEST_MONTH)
        whole -= _months_later(self.start, whole) > instants
        begin, end = _months_later(self.start, whole), _months_later(self.start, whole + 1)
        return np.asarray(whole + (instants - begin) / (end - begin))

    def _after(self, elapsed: Floats) -> Floats:
        """The inverse of `_elapsed`."""
        if not (self._months and isinstance(self.start, datetime)):
            return self.instant(self.start) + elapsed
        whole = np.floor(elapsed).clip(-_FURTHEST_MONTH, _FURTHEST_MONTH)
        begin, end = _months_later(self.start, whole), _months_later(self.start, whole + 1)
        return np.asarray(begin + (elapsed - whole) * (end - begin))

    @property
    def _months(self) -> int:
        return 0 if self.unit is None else _length(self.unit)[0]

    @property
    def _scale(self) -> float:
        """One unit of model time, in the units of `_elapsed`."""
        return 1.0 if self.unit is None else sum(_length(self.unit))
