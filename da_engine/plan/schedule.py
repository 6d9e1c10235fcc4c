"""Where a hindcast's forecasts start, and how far each runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.columns import runs
from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.methods import SmootherSpec
from da_engine.spec.system import SystemSpec


@dataclass(frozen=True, eq=False)
class Schedule:
    leads: Ints
    starts: Ints
    """The steps of the analyses from which a forecast reaches a target."""
    reach: Ints
    """For each start, the longest lead at which it does."""
    targets: Ints
    """The steps that can be scored."""

    @classmethod
    def of(cls, leads: list[int], starts: Ints, targets: Ints) -> Self:
        """Keep the starts that lie a lead before a target. All three arguments ascend."""
        reach = np.zeros(len(starts), dtype=np.int64)
        for lead in leads:
            reach[np.isin(starts + lead, targets)] = lead
        return cls(np.array(leads), starts[reach > 0], reach[reach > 0], targets)

    @classmethod
    def of_record(cls, plan: Plan, spec: HindcastSpec, steps: Ints) -> Self:
        """Lay out a request over a record whose usable rows lie at `steps`, which ascend."""
        first, last = scored_steps(plan, spec)
        steps = steps[runs(steps)[:-1]]
        starts = analysis_steps(plan, steps)[:: spec.every]
        return cls.of(spec.leads, starts, steps[(steps >= first) & (steps <= last)])

    @property
    def forecast_steps(self) -> int:
        """How many model steps the forecasts take in all."""
        return int(self.reach.sum())


def analysis_steps(plan: Plan, steps: Ints) -> Ints:
    """The last observed step of each cycle: inside a window, an analysis has seen its future."""
    return steps[runs(plan.spec.method.cycle_of(steps))[1:] - 1]


def usable_rows(plan: Plan, rows: Observations) -> Ints:
    """The rows that pass the checks that need no forecast, in canonical order."""
    order = rows.canonical_order()
    return order[np.flatnonzero(screen(plan, rows[order], 0) == Verdict.USED)]


def scored_steps(plan: Plan, spec: HindcastSpec) -> tuple[float, float]:
    """The steps nearest to `from` and `until`; infinite where there is no bound."""
    clock, ends = plan.spec.clock, [-np.inf, np.inf]
    for end, (field, time) in enumerate((("from", spec.from_), ("until", spec.until))):
        if time is not None:
            instant = np.array([clock.instant(time, field)])
            ends[end] = int(clock.steps(instant, plan.spec.model.dt)[0])
    if ends[0] > ends[1]:
        raise InputError("until", "is before from; swap them")
    return ends[0], ends[1]


def has_cycles(system: SystemSpec) -> bool:
    """Whether there is any analysis before the end of the record, to forecast from."""
    return not isinstance(system.method, SmootherSpec) or system.method.window is not None
