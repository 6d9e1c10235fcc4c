"""Scoring one replicate's forecasts by lead: against its truth, or else its observations."""

from collections.abc import Callable, Iterable

import numpy as np

from da_engine.core.arrays import Floats, Ints, number
from da_engine.methods.base import Method
from da_engine.methods.record import Record
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import Schedule, usable_rows
from da_engine.results.experiment import LeadScores
from da_engine.results.forecasts import covered, crps
from da_engine.spec.experiment import ExperimentSpec
from da_engine.state.observed import Recurrence
from da_engine.state.predictive import report_limits
from da_engine.state.views import Output
from da_engine.workflows.hindcast import forecast_on
from da_engine.workflows.onward import at_leads, pausing


class _Sums:
    """The totals of one lead."""

    def __init__(self, lead: int) -> None:
        self._lead, self._count, self._blown_up, self._totals = lead, 0, 0, np.zeros(6)

    def add(self, error: Floats, variance: Floats) -> None:
        """Add one forecast, of several variables or observations."""
        squares = error @ error
        if not np.isfinite(squares):
            self._blown_up += len(error)
            return
        terms = error, variance, crps(error, variance), covered(error, variance)
        self._totals += [squares, np.sqrt(squares * len(error)), *(term.sum() for term in terms)]
        self._count += len(error)

    def scores(self) -> LeadScores:
        square, rms, bias, variance, score, coverage = self._totals / (self._count or np.nan)
        return LeadScores(
            lead=self._lead,
            count=self._count,
            blown_up=self._blown_up,
            rmse=number(np.sqrt(square)),
            mean_rmse=number(rms),
            spread=number(np.sqrt(variance)),
            bias=number(bias),
            crps=number(score),
            coverage=number(coverage),
        )


class LeadScorer:
    """Forecasts the variables from a twin's analyses, as they are made."""

    def __init__(self, method: Method, schedule: Schedule, truth: Floats) -> None:
        """Score against `truth` (steps + 1, n)."""
        self._method, self._schedule, self._truth = method, schedule, truth
        self._sums = {lead: _Sums(lead) for lead in schedule.leads.tolist()}

    def assimilate(self, steps: Ints, observed: Iterable[Recurrence], record: Record) -> None:
        """Take the method through observations that lie at `steps`, forecasting on the way."""
        method, starts = self._method, self._schedule.starts
        view, lost = Output(method.system), np.full((2, self._truth.shape[1]), np.nan)

        limits = report_limits(method.system.plan)[:, : method.system.n]

        def progress() -> None:
            record.progress(method.belief.step)

        for start in pausing(method, observed, record, starts[np.isin(starts, steps)]):
            for lead, belief in at_leads(method.belief, self._schedule, progress):
                mean, variance = belief.moments(view) if belief else lost
                mean = np.where(np.isfinite(mean), mean.clip(*limits), np.nan)
                self._sums[lead].add(mean - self._truth[start + lead], variance)

    def scores(self) -> list[LeadScores]:
        return [sums.scores() for sums in self._sums.values()]


def against_observations(
    spec: ExperimentSpec, plan: Plan, rows: Observations, progress: Callable[[float], None]
) -> list[LeadScores]:
    steps = np.unique(rows.step[usable_rows(plan, rows)])
    schedule = Schedule.of_trial(plan, spec, steps, steps)
    schedule.check()
    forecasts, scores = forecast_on(schedule, plan, rows, progress), []
    for lead in schedule.leads.tolist():
        sums, own = _Sums(lead), forecasts.at(lead)
        cuts = np.flatnonzero(np.diff(own.step)) + 1
        for error, variance in zip(
            np.split(own.error, cuts), np.split(own.variance, cuts), strict=True
        ):
            sums.add(error, variance)
        scores.append(sums.scores())
    return scores
