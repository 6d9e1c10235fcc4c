"""Handing many cycles of a small filter to one compiled call, and recording what it did.

The compiled loops know only the ordinary cycle. They stop before any other: one with an outlier, a
long gap or an overflow, say. That cycle is left to `Filter.assimilate`. Which way a cycle goes
depends on that cycle alone, so the division into batches changes no bit.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from da_engine.methods.compiled.cycle import Notes, Readings
from da_engine.methods.record import Record
from da_engine.results.outcomes import Track
from da_engine.state.affine import Affine
from da_engine.state.beliefs import SHORTEST_LEAP, Belief
from da_engine.state.observed import Recurrence
from da_engine.state.operator import ObservationOperator
from da_engine.state.views import Report

MOST_OBSERVATIONS = 512
_MOST_STEPS, _MOST_VALUES = 2000, 250_000


class CompiledLoop(ABC):
    def __init__(self, belief: Belief, rows: int) -> None:
        """Set up for a belief that has about so many `rows` of the state."""
        self._belief, self._system, self._rows = belief, belief.system, rows
        self._sensors: WeakKeyDictionary[ObservationOperator, Affine] = WeakKeyDictionary()

    @abstractmethod
    def _run(self, readings: Readings, notes: Notes, record: Record) -> int:
        """Take the belief through the cycles, as far as they are ordinary, and say how many."""

    def suits(self, operator: ObservationOperator) -> bool:
        if self._system.regressions:
            return False  # the sensors' map changes with each step's predictors
        is_small = len(operator.rows) <= MOST_OBSERVATIONS
        return is_small and operator.is_affine and not operator.R.correlation

    def assimilate(self, recurrence: Recurrence, record: Record) -> Iterator[Recurrence]:
        """Run the ordinary cycles, and yield each other one for the caller to do there and then."""
        width = self._rows * max(self._rows, self._system.plan.size, recurrence.y.shape[1])
        most_steps, tried = min(_MOST_VALUES // width, _MOST_STEPS), _MOST_STEPS
        while len(recurrence.steps):
            steps, start = recurrence.steps[:tried], self._belief.step
            gaps = np.diff(steps, prepend=start)
            within = (gaps > 0) & (gaps <= SHORTEST_LEAP) & (steps <= steps[0] + most_steps)
            count = len(steps) if within.all() else int(within.argmin())
            done = self._at_once(recurrence[:count], record) if count else 0
            # Where the loop stops often, little is prepared for it.
            tried = 2 * done + 2
            if done < max(count, 1):
                yield recurrence[done : done + 1]
                done += 1
            recurrence = recurrence[done:]

    def _at_once(self, part: Recurrence, record: Record) -> int:
        belief, operator = self._belief, part.operator
        start, control = belief.step, self._system.plan.spec.quality_control
        readings = Readings(
            start,
            part.steps,
            part.y if part.offset is None else part.y - part.offset,
            self._sensors_of(part),
            operator.R.sd,
            float((control and control.max_sigma) or np.inf),
        )
        (cycles, p), q = part.y.shape, len(self._report.constant)
        with_forecasts = record.wants("background") or record.wants("between")
        forecasts = np.empty((2, (part.steps[-1] - start) * with_forecasts, q))
        analyses, fits = np.empty((2, cycles, q)), np.empty((3, cycles, p))
        notes = Notes(self._report, forecasts, analyses, fits, np.empty(cycles))

        prior = belief.copy() if start == 0 and record.wants("between") else None
        if done := self._run(readings, notes, record):
            if prior:
                record.note("between", prior)
            belief.step = int(part.steps[done - 1])
            _write(record, start, part[:done], notes)
            record.progress(belief.step)
        return done

    @cached_property
    def _report(self) -> Affine:
        return Affine.of_view(Report(self._system), self._system.plan.size, self._belief.step)

    def _sensors_of(self, part: Recurrence) -> Affine:
        if part.operator not in self._sensors:
            view = replace(next(iter(part)), offset=None)
            self._sensors[part.operator] = Affine.of_view(view, self._system.plan.size, view.step)
        return self._sensors[part.operator]


def _write(record: Record, start: int, done: Recurrence, notes: Notes) -> None:
    cycles, fits, rows = len(done.steps), record.fits, done.rows
    if notes.forecasts.size:
        passed = np.arange(start, done.steps[-1]) + 1
        forecasts = Track(passed, *notes.forecasts[:, : len(passed)])
        is_observed = np.zeros(len(passed), dtype=bool)
        is_observed[done.steps - passed[0]] = True
        record.note_track("background", forecasts.where(is_observed))
        record.note_track("between", forecasts[~is_observed])
    record.note_track("analysis", Track(done.steps, *notes.analyses[:, :cycles]))
    columns = fits.innovation, fits.background_variance, fits.residual
    for column, values in zip(columns, notes.fits[:, :cycles], strict=True):
        column[rows] = values
    fits.error_variance[rows] = done.operator.R.variances
    # Added in order, so that the total does not depend on where a call ends.
    densities = -(notes.misfits[:cycles] + done.operator.log_normaliser) / 2
    record.log_likelihood = float(np.append(record.log_likelihood, densities).cumsum()[-1])
