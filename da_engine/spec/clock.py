"""How times map to model steps."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, TypeAdapter, ValidationError, model_validator

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.spec.base import Positive, Spec

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DURATION = TypeAdapter(timedelta)
_FURTHEST_STEP = 2**53


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise InputError("", "lies outside the years 1 to 9999") from None


def _seconds(duration: str) -> float:
    if re.match(r"P[^T]*[YM]", duration):
        raise InputError(
            "", "months and years vary in length; give days, such as P30.436875D or P365.2425D"
        )
    try:
        seconds = _DURATION.validate_python(duration).total_seconds()
    except ValidationError:
        seconds = 0
    if seconds <= 0 or not duration.startswith("P"):
        raise InputError("", "must be a positive ISO 8601 duration, such as PT6M, PT1H or P1D")
    return seconds


def _valid_duration(duration: str) -> str:
    _seconds(duration)
    return duration


Time = float | Annotated[datetime, AfterValidator(_in_utc)]
Duration = Annotated[str, AfterValidator(_valid_duration)]


class Clock(Spec):
    """Ties model time to the times of observations. A timestamp without an offset is UTC."""

    start: Time = 0.0
    """When the prior holds: a number, or a timestamp."""
    unit: Duration | None = None
    """With a timestamp: the ISO 8601 duration of one unit of model time."""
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
            exact = (instants - self.instant(self.start)) / (dt * self._scale)
        # The margin keeps 0.15 / 0.1, which is 1.4999..., halfway.
        return np.floor(exact + (0.5 + 1e-9)).clip(-_FURTHEST_STEP, _FURTHEST_STEP).astype(np.int64)

    def instants(self, steps: Ints, dt: float) -> Floats:
        """The instant of each step."""
        instants = self.instant(self.start) + steps * (dt * self._scale)
        # So that step 3 of 0.1 reads 0.3.
        digits = 6 if self.timestamps else 9 - int(np.floor(np.log10(dt)))
        return np.asarray(np.round(instants, digits), dtype=float)

    def max_gap_steps(self, dt: float) -> float:
        gap = self.max_gap or np.inf
        if isinstance(gap, str):
            gap = _seconds(gap) / self._scale
        # The margin lets in a gap of exactly max_gap, whatever the rounding.
        return gap / dt * (1 + 1e-12)

    @property
    def _scale(self) -> float:
        """One unit of model time, in the units of an instant."""
        return 1.0 if self.unit is None else _seconds(self.unit)
