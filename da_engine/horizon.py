"""The steps of a forecast and what is known along them. Making one checks the request."""

import numpy as np

from da_engine.arrays import Floats
from da_engine.covariances.uncertainties import spread_out
from da_engine.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.models import External

MAX_STEPS = 10_000_000
"""The furthest that one job may run a model: beyond it, a time is taken for a typing error."""
MAX_FORECAST_VALUES = 50_000_000


class Horizon:
    def __init__(self, plan: Plan, spec: ForecastSpec, start: int) -> None:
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
        self.inputs = self._series("input", spec.inputs, list(plan.inputs))
        self.offsets = self._series("sensor", spec.offsets, plan.sensors.names)

    def _series(
        self, what: str, given: dict[str, float | list[float]], names: list[str]
    ) -> dict[int, Floats]:
        series = {}
        for name, values in given.items():
            field = f"{'inputs' if what == 'input' else 'offsets'}.{name}"
            if name not in names:
                raise InputError(field, unknown_name(what, name, names))
            size = self.count if isinstance(values, list) else 1
            series[names.index(name)] = np.broadcast_to(spread_out(values, size, field), self.count)
        return series
