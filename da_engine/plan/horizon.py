"""The steps of a forecast and what is known along them. Making one checks the request."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError, unknown_name
from da_engine.covariances.uncertainties import one_for_each
from da_engine.plan import Plan
from da_engine.plan.future_predictors import FuturePredictors
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.models import External
from da_engine.spec.uncertainty import Numbers

MAX_STEPS = 10_000_000
"""The furthest that one job may run a model: beyond it, a time is taken for a typing error."""
MAX_FORECAST_VALUES = 50_000_000


class Horizon:
    def __init__(self, plan: Plan, spec: ForecastSpec, start: int) -> None:
        """Lay out a forecast from `start`, the step of the latest analysis."""
        clock, dt = plan.spec.clock, plan.spec.model.dt
        if isinstance(plan.spec.model, External):
            raise InputError("", "the service cannot run an external model; forecast with your own")
        field, count = "steps", spec.steps or 0
        if spec.until is not None:
            end = np.array([clock.instant(spec.until, "until")])
            field, count = "until", int(clock.steps(end, dt)[0]) - start
        if count < 1:
            latest = clock.time(clock.instants(np.array([start]), dt)[0])
            raise InputError(field, f"must be a step or more after the latest analysis, {latest}")
        if count > MAX_STEPS:
            raise InputError(field, f"takes {count:,} steps, and the limit is {MAX_STEPS:,}")
        width = (plan.size + len(plan.sensors)) * (2 + len(spec.quantiles))
        if count // spec.every * width > MAX_FORECAST_VALUES:
            raise InputError(field, f"gives over {MAX_FORECAST_VALUES:,} values; raise every")
        every = min(spec.every, count)
        self.start, self.count = start, count
        self.steps = start + np.append(np.arange(every, count, every), count)
        """Those that are reported."""
        self.times = clock.instants(self.steps, dt)
        try:
            clock.time(self.times[-1])
        except OverflowError:
            raise InputError(field, "reaches beyond the year 9999") from None
        self.scenarios = self._scenarios(plan, spec)
        """Each has, by the input's number, its value during each step."""
        if count * len(self.scenarios) > MAX_STEPS:
            raise InputError(
                "inputs", f"has so many members that it takes over {MAX_STEPS:,} steps"
            )
        self.offsets = self._series("offsets", spec.offsets, "sensor", plan.sensors.numbers)
        """By the sensor's number: its offset at the end of each step."""
        self.predictors = FuturePredictors(plan, spec.predictors, count)

    def _scenarios(self, plan: Plan, spec: ForecastSpec) -> list[dict[int, Floats]]:
        """The members of an ensemble of inputs; without one, the only course of the inputs."""
        numbers = {name: number for number, name in enumerate(plan.inputs)}
        members: dict[str, Sequence[Any]] = {
            name: given if isinstance(given, list) and isinstance(given[0], list) else [given]
            for name, given in spec.inputs.items()
        }
        count = max(map(len, members.values()), default=1)
        for name, given in members.items():
            if len(given) not in (1, count):
                reason = f"has {len(given)} members, and another input {count}; give each as many"
                raise InputError(f"inputs.{name}", reason)
        chosen = (
            {name: each[k % len(each)] for name, each in members.items()} for k in range(count)
        )
        return [self._series("inputs", given, "input", numbers) for given in chosen]

    def _series(
        self, holder: str, given: dict[str, Numbers], what: str, numbers: dict[str, int]
    ) -> dict[int, Floats]:
        series = {}
        for name, values in given.items():
            field = f"{holder}.{name}"
            if name not in numbers:
                raise InputError(field, unknown_name(what, name, numbers))
            size = self.count if isinstance(values, list) else 1
            series[numbers[name]] = np.broadcast_to(one_for_each(values, size, field), self.count)
        return series
