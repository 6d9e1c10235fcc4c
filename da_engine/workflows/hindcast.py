"""Forecasting a record from each of its past analyses, with only what was known then.

`forecast_record` gives the forecasts and their errors, and is all that a comparison of two systems
needs: see `results.bootstrap.paired_gain`. `hindcast` adds the baselines, and
`results.skill.skill_by_lead` scores what it gives.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, tee

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp, InputError
from da_engine.methods.base import Method
from da_engine.methods.record import Record
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import Schedule, usable_rows
from da_engine.results.forecasts import Forecasts, Hindcast, wrapped
from da_engine.spec.hindcast import HindcastSpec
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.observed import Observed, Recurrence
from da_engine.state.predictive import reading_limits
from da_engine.workflows.baselines import Past
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.onward import at_leads, pausing

Fraction = Callable[[float], None]
"""Told the share of the work that is done. It may raise, to cancel."""
_LOOSE_PARTS = 1000
"""Each weighs a kilobyte, however few its rows, until it is joined to others."""


def forecast_record(
    plan: Plan, rows: Observations, spec: HindcastSpec, progress: Fraction = lambda done: None
) -> Forecasts:
    """Assimilate the rows from the prior, and forecast them on the way.

    A forecast that blows up has NaN for its error. If the assimilation does, this raises BlowUp.
    """
    schedule = Schedule.of_record(plan, spec, rows.step[usable_rows(plan, rows)])
    return forecast_on(schedule, plan, rows, progress)


def forecast_on(
    schedule: Schedule, plan: Plan, rows: Observations, progress: Fraction
) -> Forecasts:
    """`forecast_record`, from starts of the caller's choosing."""
    return _Forecaster(resume(plan), schedule, progress).run(rows)


def hindcast(
    plan: Plan, rows: Observations, spec: HindcastSpec, progress: Fraction = lambda done: None
) -> Hindcast:
    """`forecast_record`, with the baselines. Only `uncorrected` may run the model again."""
    usable = usable_rows(plan, rows)
    schedule = Schedule.of_record(plan, spec, rows.step[usable])
    # The second run is paced for unless every row has an offset, and so is sure not to need it.
    share = 0.5 if plan.biases and not rows.offset[usable].all() else 1.0
    forecasts = forecast_on(schedule, plan, rows, lambda done: progress(share * done))

    with np.errstate(all="ignore"):
        past = Past(plan, rows, usable)
        baselines = {
            "persistence": past.persistence(forecasts),
            "climatology": past.climatology(forecasts),
        }
        has_offsets, uncorrected = past.has_offsets(forecasts), forecasts
        if plan.biases and not has_offsets.all():
            nothing = np.full(len(forecasts), np.nan)
            uncorrected = replace(forecasts, mean=nothing, variance=nothing, error=nothing)
            # A model may well be unable to follow the record without its corrections.
            with suppress(BlowUp, InputError):
                bare = Plan(plan.spec.model_copy(update={"bias": []}))
                uncorrected = forecast_on(schedule, bare, rows, lambda at: progress((1 + at) / 2))
        if has_offsets.any():
            offset, names = past.offset(forecasts), ("mean", "variance", "error")
            either = {
                n: np.where(has_offsets, vars(offset)[n], vars(uncorrected)[n]) for n in names
            }
            uncorrected = replace(forecasts, **either)
    return Hindcast(forecasts, baselines | {"uncorrected": uncorrected})


class _Forecaster:
    """Takes a method through a record, and forecasts the very `Observed` that it will analyse."""

    def __init__(self, method: Method, schedule: Schedule, progress: Fraction) -> None:
        self._method, self._schedule, self._progress = method, schedule, progress
        self._targets, self._started = set(schedule.targets.tolist()), 0
        self._latest = np.append(np.where(method.system.plan.sensors.is_log, 0, np.nan), np.nan)
        """A log sensor's last value, which sets the floor of a prediction that has no logarithm."""
        self._joined: list[Forecasts] = []
        self._parts: list[Forecasts] = []

    def run(self, rows: Observations) -> Forecasts:
        if len(self._schedule.starts):
            cycle(self._method, rows, (), lambda step: self._report(), run=self._assimilate)
        none, places = np.empty(0), np.empty(0, dtype=np.int64)
        empty = Forecasts(places, places, places, none, none, none)
        found = Forecasts.join([*self._joined, *self._parts, empty])
        return found[np.argsort(found.lead, kind="stable")]

    def _assimilate(self, recurrences: Iterable[Recurrence], record: Record) -> None:
        schedule, (analysed, foreseen) = self._schedule, tee(recurrences)
        coming: Iterator[Observed] = chain.from_iterable(foreseen)
        ahead, read_to, longest = dict[int, Observed](), -1, int(schedule.leads[-1])
        for start in pausing(self._method, analysed, record, schedule.starts):
            for step in [step for step in ahead if step <= start]:
                self._remember(ahead.pop(step))
            while read_to < start + longest and (observed := next(coming, None)):
                if (read_to := observed.step) <= start:
                    self._remember(observed)
                else:
                    ahead[read_to] = observed
            for lead, belief in at_leads(self._method.belief, schedule, self._report):
                if start + lead in self._targets:
                    self._note(lead, ahead[start + lead], belief)
            self._started += 1
            if self._started == len(schedule.starts):
                return

    def _remember(self, observed: Observed) -> None:
        logged = observed.operator.logged
        self._latest[observed.operator.rows.sensor[logged]] = observed.y[logged]

    def _note(self, lead: int, observed: Observed, belief: Belief | None) -> None:
        operator, count = observed.operator, len(observed.rows)
        mean, variance = self._predict(belief, observed) if belief else np.full((2, count), np.nan)
        error = mean - observed.y
        if len(angles := operator.angles):
            error[angles] = wrapped(error[angles], operator.periods)
        leads, steps = np.full(count, lead), np.full(count, observed.step)
        variance = variance + operator.rows.variance
        self._parts.append(Forecasts(leads, steps, observed.rows, mean, variance, error))
        if len(self._parts) == _LOOSE_PARTS:
            self._joined.append(Forecasts.join(self._parts))
            self._parts.clear()

    def _predict(self, belief: Belief, observed: Observed) -> tuple[Floats, Floats]:
        """The mean and variance of what the sensors read, from a view blind to the values."""
        view = replace(observed, y=self._latest[observed.operator.rows.sensor])
        mean, variance = belief.moments(view)
        mean = np.where(np.isfinite(mean) & (variance != np.inf), mean, np.nan)
        if not isinstance(belief, Ensemble) and (limits := reading_limits(view)) is not None:
            mean = mean.clip(*limits)
        return mean, variance

    def _report(self) -> None:
        self._progress(self._started / len(self._schedule.starts))
