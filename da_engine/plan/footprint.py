"""The memory that a job will take, estimated before anything is allocated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.named import names_in
from da_engine.covariances.uncertainties import MAX_DENSE_CORRELATION
from da_engine.geometry.space import Channel, Ring
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec import methods as specs
from da_engine.spec.sizes import Sizes

_DOUBLE = 8
_ROW = 60
"""An observation with its fit, and their copies, in doubles."""
_PREDICTOR = 8
"""The copies of each predictor that it has."""
_OBJECTS = 200
"""The Python objects of one stop, in doubles."""


@dataclass(frozen=True)
class Extent:
    """How much the largest window of a job holds."""

    steps: int
    stops: int
    """The steps that are observed or reported."""
    rows: int

    @classmethod
    def densest(cls, plan: Plan) -> Self:
        """The most that a window can hold: each sensor reports at each step."""
        steps = _longest_cycle(plan, 1)
        return cls(steps, steps, steps * len(plan.sensors))

    @classmethod
    def of_twin(cls, plan: Plan, steps: int, observe_every: int) -> Self:
        """The window of a twin, which is scored at every step."""
        span = min(_longest_cycle(plan, steps), steps)
        return cls(span, span + 1, -(-span // observe_every) * len(plan.sensors))

    @classmethod
    def of_rows(cls, plan: Plan, steps: Ints, every_step: bool = False) -> Self:
        method, steps = plan.spec.method, steps[steps >= 0]
        if not len(steps):
            return cls(0, 0, 0)
        rows, observed = (
            int(np.unique(method.cycle_of(each), return_counts=True)[1].max())
            for each in (steps, np.unique(steps))
        )
        span = min(_longest_cycle(plan, last := int(steps.max())), last)
        return cls(span, span + 1 if every_step else observed, rows)


def _longest_cycle(plan: Plan, record: int) -> int:
    """The steps of a cycle. A smoother without a window takes the whole `record` at once."""
    method = plan.spec.method
    return (method.window or record) if isinstance(method, specs.WindowedSpec) else 1


def window_bytes(plan: Plan, extent: Extent) -> int:
    """The peak that the method declares, with its record of one window; 0 for a filter."""
    method, N = plan.spec.method, plan.size
    draws = extent.steps * plan.step_noise.rank + extent.stops * plan.analysis_noise.rank
    sizes = Sizes(N, method.ensemble_size or 1, len(plan.sensors), extent.stops, extent.rows, draws)
    if not (held := method.held(sizes)):
        return 0
    recorded = extent.stops * (8 * N + _OBJECTS) + _ROW * extent.rows
    return _DOUBLE * (held.working + plan.copies * (held.carried + recorded))


def record_bytes(plan: Plan, stops: int, rows: int) -> int:
    """The size of a whole record's observations, and of its moments at so many steps."""
    return _DOUBLE * (stops * (8 * plan.size + _OBJECTS // 2) + _ROW * rows)


def estimated_bytes(
    plan: Plan, rows: Observations | None = None, window: Extent | None = None
) -> int:
    """The peak of a job's arrays. Without `rows`, each sensor is taken to report once a cycle.

    The factors count the copies that are alive at once. A windowed method may need more than its
    belief and one cycle's departures; `window` is its largest, if `rows` cannot tell.
    """
    method = plan.spec.method
    at_once = len(plan.sensors)
    if rows is not None and len(rows):
        at_once = int(np.unique(method.cycle_of(rows.step), return_counts=True)[1].max())
    has_root = isinstance(method, specs.FilterSpec) and method.keeps_covariance
    has_root |= method.kind == "none" and plan.has_exact_spread
    # A square root of the covariance is as large as an ensemble of one member a variable.
    directions = method.ensemble_size or (2 * plan.size if has_root else 1)
    directions = plan.stations.rows if plan.stations else directions
    values = directions * (4 * plan.size + 5 * at_once) + 40 * plan.size
    values += 2 * (plan.copies - 1) * directions * plan.size  # with their checkpoint
    kept = max(len(plan.predictors), 0 if rows is None else len(names_in(rows.predictors)))
    values += (_ROW + _PREDICTOR * kept) * (at_once if rows is None else len(rows))
    window = window or (Extent.densest(plan) if rows is None else Extent.of_rows(plan, rows.step))
    values = max(values, window_bytes(plan, window) // _DOUBLE)
    stated = (plan.spec.prior, plan.spec.model_error)
    if plan.n <= MAX_DENSE_CORRELATION and not isinstance(plan.layout.space, Ring | Channel):
        values += 4 * plan.n**2 * sum(bool(each and each.correlation) for each in stated)
    return _DOUBLE * values


def truth_bytes(plan: Plan, steps: int) -> int:
    """The size of a twin's truth and of its observations."""
    return 2 * _DOUBLE * steps * (plan.n + len(plan.sensors))


def tuning_bytes(plan: Plan, rows: int) -> int:
    """The peak of a tuning, which holds the record whole, with a sorted and a screened copy."""
    return estimated_bytes(plan) + (500 + _DOUBLE * _PREDICTOR * len(plan.predictors)) * rows


def hindcast_bytes(plan: Plan, rows: int, forecasts: int) -> int:
    """The peak of a hindcast: the method and a copy of its belief, the record, and the scoring."""
    resampled = 50_000 * min(len(plan.sensors), 2000)  # no more are scored one by one
    return tuning_bytes(plan, rows) + estimated_bytes(plan) // 2 + 300 * forecasts + resampled
