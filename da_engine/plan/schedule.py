"""Where a hindcast's forecasts start, and how far each runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.columns import runs
from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.horizon import MAX_STEPS
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.methods import SmootherSpec
from da_engine.spec.system import SystemSpec

NO_CYCLES = (
    "a smoother without a window analyses the whole record at once, which leaves no past analysis "
    "to forecast from; give the method a window, or use a filter"
)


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

    @classmethod
    def of_trial(cls, plan: Plan, spec: ExperimentSpec, observed: Ints, targets: Ints) -> Self:
        """Lay out an experiment's leads, from each analysis after its burn-in."""
        starts = analysis_steps(plan, observed)
        starts = starts[(starts > spec.burn_in) | (spec.burn_in == 0)]
        return cls.of(spec.leads or [], starts, targets)

    @classmethod
    def checked(cls, plan: Plan, spec: HindcastSpec, steps: Ints) -> Self:
        """`of_record`, refusing a request that is too long, or of which a part scores nothing."""
        if not len(steps):
            raise InputError("", "the stream has no analysis yet; send it observations first")
        if steps[0] < steps[-1] == analysis_steps(plan, steps)[0]:
            reason = "the whole record lies in one window, which leaves no past analysis"
            raise InputError("", f"{reason} to forecast from; shorten method.window")
        schedule = cls.of_record(plan, spec, steps)
        if not len(schedule.targets):
            clock = plan.spec.clock
            first, last = map(
                clock.time, clock.instants(steps[[0, -1]], plan.spec.model.dt).tolist()
            )
            field = "until" if spec.from_ is None else "from"
            raise InputError(
                field, f"leaves nothing to score; the record is from {first} to {last}"
            )
        schedule.check()
        return schedule

    def check(self) -> None:
        """Refuse a lead that scores nothing, and forecasts that are too long."""
        for lead in self.leads.tolist():
            if not len(self.scored(lead, self.targets)):
                reason = f"nothing that is scored lies {lead:,} step(s) after an analysis"
                raise InputError("leads", f"{reason}; {self._remedy(lead)}")
        check_forecast_steps(int(self.reach.sum()))

    def scored(self, lead: int, steps: Ints) -> Ints:
        """Those of `steps` that are forecast at a lead."""
        return steps[
            np.flatnonzero(np.isin(steps - lead, self.starts) & np.isin(steps, self.targets))
        ]

    def _remedy(self, lead: int) -> str:
        if len(self.targets) < 2 or lead > self.targets[-1] - self.targets[0]:
            return "use a shorter lead, or a longer record"
        gaps, counts = np.unique(np.diff(self.targets), return_counts=True)
        if lead % (usual := int(gaps[counts.argmax()])):
            return f"leads are in model steps, and observations are mostly {usual:,} apart"
        return "use a shorter lead, or start from more of the analyses"


def check_forecast_steps(count: int) -> None:
    if count > MAX_STEPS:
        raise InputError(
            "leads",
            f"the forecasts take {count:,} model steps, and the limit is {MAX_STEPS:,}; shorten "
            "the longest lead, or start from fewer analyses",
        )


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
