"""How an improvement divides a record: a part to warm up on, one to choose by, and one to test."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.columns import runs
from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.schedule import Schedule, analysis_steps
from da_engine.spec.clock import Time
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.improvement import ImprovementSpec

FEWEST_JUDGED = 20
"""Times. With fewer, hardly any gain could be told from chance."""
_MOST_STARTS = 2000
"""More forecasts would buy less than the candidates that could be tried in their time."""
_WARM_UP = 0.1
"""The share of the choosing part that is not scored: a new term has to learn before it helps."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Split:
    lead: int
    interval: int
    """The usual number of steps between observations, before the test part."""
    test_step: int
    """The first step of the test part."""
    choosing: Schedule
    """The forecasts by which changes are judged."""
    test: HindcastSpec

    @classmethod
    def of(cls, plan: Plan, request: ImprovementSpec, steps: Ints) -> Self:
        """Divide a record whose usable rows lie at `steps`, or refuse a request that cannot."""
        times = steps[runs(steps)[:-1]]
        if len(times) <= FEWEST_JUDGED + 1:
            raise InputError("", _too_short(len(times)))
        test_step = _test_step(plan, request, times)
        before = times[times < test_step]
        judged = before[int(_WARM_UP * len(before)) + 1 :]
        if len(judged) < FEWEST_JUDGED:
            if request.test_from is None:
                raise InputError("", _too_short(len(times)))
            reason = f"leaves {len(judged)} times to choose by, and {FEWEST_JUDGED} are needed"
            raise InputError("test_from", f"{reason}; move it later")
        gaps, counts = np.unique(np.diff(before), return_counts=True)
        interval = int(gaps[counts.argmax()])
        lead = request.lead or interval
        choosing = Schedule.of([lead], analysis_steps(plan, before), judged)
        if (count := len(choosing.starts)) < FEWEST_JUDGED:
            raise InputError(
                "lead",
                f"only {count} times before the test part lie {lead:,} step(s) after an analysis, "
                f"and {FEWEST_JUDGED} are needed; {_remedy(plan, lead, interval)}",
            )
        # Not every so many, which could fall in step with a daily cycle.
        is_kept = np.arange(count) * _GOLDEN % 1 < _MOST_STARTS / count
        choosing = Schedule.of([lead], choosing.starts[is_kept], judged)
        test = HindcastSpec.model_validate({"leads": [lead], "from": time_of(plan, test_step)})
        if not len((whole := Schedule.of_record(plan, test, steps)).starts):
            reason = f"leaves nothing to test that lies {lead:,} step(s) after an analysis"
            raise InputError("test_from", f"{reason}; move it earlier")
        try:
            choosing.check()
            whole.check()
        except InputError as error:
            raise InputError("lead", error.reason) from None
        return cls(lead, interval, test_step, choosing, test)


def time_of(plan: Plan, step: int) -> Time:
    clock = plan.spec.clock
    return clock.time(float(clock.instants(np.array([step]), plan.spec.model.dt)[0]))


def stated_test_step(plan: Plan, request: ImprovementSpec) -> int | None:
    if request.test_from is None:
        return None
    instant = plan.spec.clock.instant(request.test_from, "test_from")
    return int(plan.spec.clock.steps(np.array([instant]), plan.spec.model.dt)[0])


def _test_step(plan: Plan, request: ImprovementSpec, times: Ints) -> int:
    if (step := stated_test_step(plan, request)) is None:
        return int(times[len(times) * 3 // 4])
    if not times[0] < step <= times[-1]:
        first, last = (time_of(plan, int(each)) for each in times[[0, -1]])
        raise InputError("test_from", f"must lie within the record, from {first} to {last}")
    return step


def _too_short(count: int) -> str:
    return (
        f"the record is too short: it has {count} observed time(s), and choosing and testing "
        "need at least 31; send more batches first"
    )


def _remedy(plan: Plan, lead: int, interval: int) -> str:
    if lead % interval:
        return f"leads are in model steps, and observations are mostly {interval:,} apart"
    if getattr(plan.spec.method, "window", None):
        return "shorten method.window, or send a longer record"
    return "use a shorter lead, or a longer record"
