"""Running candidate systems through the choosing part of a record, while the time lasts."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.errors import BlowUp, InputError
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.split import Split
from da_engine.plan.tunable import changed, with_variances
from da_engine.results.forecasts import Forecasts
from da_engine.workflows.hindcast import forecast_on

Found = TypeVar("Found")
_USUAL_RUNS = 150
"""It only paces the progress."""


class OutOfTime(Exception):
    """Ends the search, from inside whichever run is under way."""


class Budget:
    """The time that a search has. Its progress is that of the time, or of the runs if further."""

    def __init__(
        self, seconds: float, progress: Callable[[float], None], clock: Callable[[], float]
    ) -> None:
        self.seconds, self._progress, self._clock, self._start = seconds, progress, clock, clock()
        self.deadline = np.inf
        """In seconds from the start."""
        self.runs = 0

    @property
    def spent(self) -> float:
        return self._clock() - self._start

    def report(self, _: float = 0) -> None:
        by_runs = self.runs / (self.runs + _USUAL_RUNS)
        self._progress(min(max(self.spent / self.seconds, by_runs), 0.99))

    def spend(self, _: float = 0) -> None:
        self.report()
        if self.spent > self.deadline:
            raise OutOfTime


class Runs:
    def __init__(
        self,
        own: Plan,
        rows: Observations,
        split: Split,
        budget: Budget,
        check: Callable[[Plan], None],
    ) -> None:
        """`own` is the stream's system, whose sensor variances the rows carry."""
        self.own, self.split, self.budget, self._check = own, split, budget, check
        self.rows = rows[rows.canonical_order()]
        self.series = series_of(own, self.rows)
        self.tried = self.passed_over = 0

    def rows_for(self, plan: Plan) -> Observations:
        return with_variances(self.rows, self.own, plan)

    def forecasts(self, plan: Plan) -> Forecasts:
        return forecast_on(self.split.choosing, plan, self.rows_for(plan), self.budget.spend)

    def attempt(
        self, plan: Plan, settings: Mapping[str, Any], run: Callable[[Plan], Found | None]
    ) -> Found | None:
        """Run the system with some settings changed. None if it is refused, or blows up."""
        self.budget.spend()
        try:
            with np.errstate(all="ignore"):
                candidate = Plan(changed(plan.spec, dict(settings)))
                self._check(candidate)
                found = run(candidate)
        except (BlowUp, InputError):
            found = None
        self.tried = self.budget.runs = self.tried + 1
        self.passed_over += found is None
        return found


def series_of(plan: Plan, rows: Observations) -> Ints:
    """A number for the rows that surely share their units: of one sensor, variable or field."""
    unnamed = np.where(rows.index >= 0, rows.index, plan.n + 1 + rows.field)
    return np.where(rows.sensor >= 0, rows.sensor, len(plan.row_names) + unnamed)
