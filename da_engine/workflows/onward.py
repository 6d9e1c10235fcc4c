"""Forecasting from the middle of an assimilation, which goes on as if nothing had happened."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.errors import BlowUp
from da_engine.methods.base import Method
from da_engine.methods.record import Record
from da_engine.plan.schedule import Schedule
from da_engine.state.beliefs import Belief
from da_engine.state.observed import Recurrence
from da_engine.state.predictive import as_observed, forked


def pausing(
    method: Method, observed: Iterable[Recurrence], record: Record, pauses: Ints
) -> Iterator[int]:
    """Assimilate, and yield the step after the analysis at each of `pauses`, which end cycles."""
    rest, held = iter(observed), list[Recurrence]()

    def through(last: float) -> Iterator[Recurrence]:
        while part := held.pop() if held else next(rest, None):
            count = int(part.steps.searchsorted(last, "right"))
            if count < len(part.steps):
                held.append(part[count:])
            if count:
                yield part[:count]
            if held or part.steps[-1] == last:
                return

    for step in pauses.tolist():
        method.assimilate_all(through(step), record)
        yield step
    method.assimilate_all(through(np.inf), record)


def at_leads(
    belief: Belief, schedule: Schedule, progress: Callable[[], None]
) -> Iterator[tuple[int, Belief | None]]:
    """Run a copy of the belief at a start, and give it at each lead; None once it has blown up.

    It stops at every lead, observed or not, so that no bit depends on which are.
    """
    start, running = belief.step, forked(belief)
    reach, is_sound = int(schedule.reach[schedule.starts.searchsorted(start)]), True
    for lead in schedule.leads.tolist():
        if lead > reach:
            return
        try:
            if is_sound:
                running.advance(start + lead, lambda _: progress())
        except (BlowUp, np.linalg.LinAlgError):
            is_sound = False
        yield lead, as_observed(running) if is_sound else None
