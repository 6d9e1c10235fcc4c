"""How large a system's errors are, so that a new term can start at a size that suits its units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import runs as runs_of
from da_engine.core.named import matrix_of, names_in
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.forecasts import Forecasts
from da_engine.spec.unknowns import Bias
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.improve.move import Settings, listed
from da_engine.workflows.improve.runs import Runs

_MOST_VALUES = 1_000_000
"""Of the analyses that are kept."""
_ALIKE = 16
"""Variances within this ratio are taken to be in the same units, where none are stated."""


@dataclass(frozen=True)
class Peers:
    """Sensors whose errors are of one size, and so can share a term."""

    names: list[str] | None
    """None if they are all that there are."""
    count: int
    variance: float
    """Of their forecasts' errors."""
    predictors: dict[str, tuple[float, float]]
    """The mean and sd of each that varies in their rows, the best correlated with errors first."""

    @property
    def words(self) -> str:
        plural = "" if self.count == 1 else "s"
        return f"the sensor{plural} {listed(self.names)}" if self.names else f"the sensor{plural}"

    @property
    def fields(self) -> Settings:
        """Of a bias that they have."""
        return {"enters": "sensor"} | ({"sensors": self.names} if self.names else {})

    def biases(self, plan: Plan) -> dict[int, Bias]:
        """Those that they have already, by their places in the spec."""
        each = enumerate(plan.spec.bias)
        return {k: b for k, b in each if b.enters == "sensor" and b.sensors == self.names}


@dataclass(frozen=True, eq=False)
class Scales:
    peers: list[Peers]
    """The largest set first."""
    variables: Floats
    """For each variable, about the variance of a forecast's error. One number, if all are alike."""
    analyses: Floats
    """(times, n) the latest of the choosing part."""

    @classmethod
    def of(cls, runs: Runs, plan: Plan, forecasts: Forecasts) -> Self:
        forecasts = forecasts[np.isfinite(forecasts.error)]
        rows = runs.rows[forecasts.row]
        analyses, doubt = _analyses(runs, plan)
        with np.errstate(all="ignore"):
            variables = _of_variables(plan, rows, forecasts.error, analyses.var(axis=0), doubt)
            return cls(_peers(plan, rows, forecasts.error), variables, analyses)


def _analyses(runs: Runs, plan: Plan) -> tuple[Floats, Floats]:
    """The means (times, n) of the latest analyses, and their usual variance (n,)."""
    rows, method = runs.rows_for(plan), resume(plan)
    bounds = runs_of(plan.spec.method.cycle_of(rows.step))[:-1]
    kept = min(max(_MOST_VALUES // plan.report_size, 2), len(bounds) * 9 // 10)
    first = int(bounds[-max(kept, 1)])
    cycle(method, rows[:first], (), runs.budget.spend)
    track = cycle(method, rows[first:], ("analysis",), runs.budget.spend).track("analysis")
    if not len(track):
        return plan.prior_mean[None, : plan.n], np.zeros(plan.n)
    return track.mean[:, : plan.n], np.nan_to_num(np.median(track.variance[:, : plan.n], axis=0))


def _mean_by(group: Ints, values: Floats, count: int) -> Floats:
    """NaN for a group without rows. Rows of the group -1 are left out."""
    sums, counts = (np.bincount(group + 1, each, count + 1)[1:] for each in (values, None))
    return np.asarray(sums / counts)


def _of_variables(
    plan: Plan, rows: Observations, error: Floats, climate: Floats, doubt: Floats
) -> Floats:
    """A variable that is read as it is has its sensor's errors. Any other has a tenth of its
    standard deviation through time, or its own uncertainty."""
    sensors = plan.sensors
    is_plain = sensors.reads_one_field & ~sensors.is_log
    anchors = np.append(np.where(is_plain, sensors.anchors, -1), -1)
    read = np.where(rows.sensor >= 0, anchors[rows.sensor], rows.index)
    seen = _mean_by(read, error**2, plan.n)
    variance = np.where(seen > 0, seen, np.maximum(climate / 100, doubt))
    if plan.layout.space is not None:
        for field in plan.layout.fields:
            columns = field.variables[field.variables >= 0]
            known = columns[seen[columns] > 0]
            variance[columns] = variance[known if len(known) else columns].mean()
    elif len(sensors) == plan.n == 1 and not sensors.is_log[0] and sensors.formula[0] < 0:
        variance[:] = np.mean(error**2) / sensors.weights.data[0] ** 2
    is_sound = np.isfinite(variance) & (variance > 0)
    variance[~is_sound] = np.median(variance[is_sound]) if is_sound.any() else np.mean(error**2)
    is_alike = variance.max() <= _ALIKE * variance.min()
    return np.array([np.median(variance)]) if is_alike else variance


def _peers(plan: Plan, rows: Observations, error: Floats) -> list[Peers]:
    sensors = plan.sensors
    variance = _mean_by(rows.sensor, error**2, len(sensors))
    kinds = [
        (spec.units, spec.transform, spec.period)
        for spec, group in zip(plan.spec.sensors, sensors.groups, strict=True)
        for _ in range(group.error.size)
    ]
    sets: list[list[int]] = []
    latest: dict[object, list[int]] = {}
    for number in np.argsort(variance, kind="stable")[: (variance >= 0).sum()].tolist():
        last = latest.get(kinds[number])
        if not last or variance[number] > _ALIKE * variance[last[0]]:
            sets.append(last := [])
            latest[kinds[number]] = last
        last.append(number)
    if len(sets) <= 1:
        return [Peers(None, len(sensors), float(np.mean(error**2)), _predictors(rows, error))]
    return [
        Peers(
            [sensors.names[number] for number in sorted(numbers)],
            len(numbers),
            float(variance[numbers].mean()),
            _predictors(rows[theirs := np.isin(rows.sensor, numbers)], error[theirs]),
        )
        for numbers in sorted(sets, key=lambda numbers: (-len(numbers), min(numbers)))
    ]


def _predictors(rows: Observations, error: Floats) -> dict[str, tuple[float, float]]:
    strength, moments = {}, {}
    for name in sorted(names_in(rows.predictors)):
        values = matrix_of(rows.predictors, [name])[:, 0]
        known = ~np.isnan(values)
        if known.sum() > 2 and np.ptp(values[known]) > 0:
            correlation = np.corrcoef(values[known], error[known])[0, 1]
            strength[name] = abs(float(np.nan_to_num(correlation)))
            moments[name] = float(values[known].mean()), float(values[known].std())
    return {name: moments[name] for name in sorted(strength, key=lambda name: -strength[name])}
