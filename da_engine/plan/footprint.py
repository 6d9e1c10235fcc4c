"""The memory that a window takes, known before anything is allocated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.plan import Plan
from da_engine.spec import methods as specs
from da_engine.spec.variational import MAX_JACOBIAN, SMALL_CONTROL

_DOUBLE = 8
_MIXING = 1_600_000
"""The blocks of an ensemble that two threads hold while they mix its members, in doubles."""
_SAMPLING = 1_000_000
"""The random controls that a variational method runs together, in doubles."""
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
        """Before any observation is known: each sensor may report at each step of a window."""
        steps = _longest_cycle(plan, 1)
        return cls(steps, steps, steps * len(plan.sensors))

    @classmethod
    def of_twin(cls, plan: Plan, steps: int, observe_every: int) -> Self:
        """A twin is scored at every step."""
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
    """In steps. A smoother without a window takes the whole `record` at once."""
    method = plan.spec.method
    return (method.window or record) if isinstance(method, specs.WindowedSpec) else 1


def window_bytes(plan: Plan, extent: Extent) -> int:
    """The peak of a smoother or a variational method; 0 for a filter. Factors count live copies."""
    method, N, K = plan.spec.method, plan.size, plan.spec.method.ensemble_size or 1
    draws = extent.steps * plan.step_noise.rank + extent.stops * plan.analysis_noise.rank
    # The coordinates of a member, and the largest of the decompositions among the members.
    m = min(K, N + draws)
    exact_draws = 6 * K * m if m < K else 0
    solve = 6 * K * extent.rows + 6 * min(K, extent.rows) ** 2
    if isinstance(method, specs.KalmanSmoother):
        rows_at_once = min(extent.rows, max(len(plan.sensors), extent.rows // max(extent.stops, 1)))
        carried, working = N * N, (4 * extent.stops + 20) * N * N + 5 * N * rows_at_once
    elif isinstance(method, specs.Enks):
        mixing = min(2 * extent.stops * K * N, _MIXING)
        carried, working = K * N, (extent.stops + 4) * K * N + mixing + solve + exact_draws
    elif isinstance(method, specs.Ienks):
        carried, working = K * N, 6 * K * N + 2 * solve + 14 * K * m
    elif isinstance(method, specs.VariationalSpec):
        jacobian, sampling = (N + draws) * extent.rows, 0
        if jacobian > MAX_JACOBIAN or min(N + draws, extent.rows) > SMALL_CONTROL:
            jacobian = method.samples * extent.rows
            sampling = min(method.samples * (N + draws), _SAMPLING)
        controls = N + draws if getattr(method, "constraint", None) == "weak" else N
        carried, working = N, 40 * controls + 4 * (extent.stops * N + jacobian) + 2 * sampling
        if controls <= SMALL_CONTROL:
            working += 6 * controls**2  # the Hessian, and its factors
    else:
        return 0
    recorded = extent.stops * (8 * N + _OBJECTS) + 60 * extent.rows
    return _DOUBLE * (working + plan.copies * (carried + recorded))


def record_bytes(plan: Plan, stops: int, rows: int) -> int:
    """Of a whole record's observations, and of its moments at so many steps."""
    return _DOUBLE * (stops * (8 * plan.size + _OBJECTS // 2) + 60 * rows)
