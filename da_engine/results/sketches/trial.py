"""A bounded sketch of one trial, gathered as it runs.

| Kind of trace | Columns; `x` is a step, except in `profile` and `field` |
|---|---|
| error | x, error, spread: spatial RMS. Without a truth: x, innovation, residual |
| variable | x, mean, sd, truth: the last stretch of one variable |
| observed | x, value: what a sensor read of that variable |
| profile | x, mean, sd, truth: all variables at the last analysis |
| ranks | edges, count, share: of the truth's ranks in a bin, over what an honest spread gives |
| estimate | x, mean, sd, truth: one number of a bias, a parameter or an adaptive factor |
| field | x, mean, sd, truth: all numbers of a bias at the last analysis |
| map | in place of `profile` and `field` on a plane or a sphere: see `maps.py` |
| cloud | prior, posterior, truth: draws of an estimate, in the same order for all |
| curve | a learned term at the last analysis: see `curves.py` |
| windows | x, initial, final: the cost of each window |
| descent | x, cost: the lowest so far, at each evaluation in one window |
"""

from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import runs
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import is_analysed
from da_engine.results.outcomes import Fits, Track
from da_engine.results.sketches import BINS, Plotted, Thinned, Trace, evenly
from da_engine.results.sketches.estimates import FEW_NUMBERS, EstimateSketcher, field_traces
from da_engine.results.sketches.ranks import Output, Ranks
from da_engine.results.windows import WindowReport

_VARIABLES, _DESCENTS = 3, 10
"""The most of each that are kept."""
_CYCLES_SHOWN = 200
_MANY_ANALYSES = 30


class TrueValues(NamedTuple):
    """What the trial of a twin is drawn against."""

    path: Floats
    """The run's variables at each step."""
    values: Floats
    """The right value of each column of a report, or NaN."""
    steps: int
    burn_in: int
    output: Output


class Sketcher:
    """Appends to `sketch` when `finish` is called, however far the trial got."""

    def __init__(
        self, sketch: list[Trace], plan: Plan, steps: Ints, truth: TrueValues | None = None
    ) -> None:
        """Start a sketch. `steps` are those with observations, in order."""
        self._sketch, self._plan, self._truth, steps = sketch, plan, truth, np.unique(steps)
        self._last = self._end = int(steps.max(initial=0))
        self._has_members = plan.spec.method.has_ensemble and not plan.weighed
        self._ranks: Ranks | None = None
        true = np.full(plan.report_size, np.nan)
        if truth:
            self._end, true, scored = truth.steps, truth.values, steps[steps > truth.burn_in]
            if self._has_members:  # which are at hand only as a cycle ends
                scored = scored[runs(plan.spec.method.cycle_of(scored))[1:] - 1]
            self._ranks = Ranks(plan.n, scored, truth.output, self._truth_at)
        self.on_members = self._ranks.add_members if self._ranks else None
        self._has_many = len(steps) >= _MANY_ANALYSES
        # A chaotic run of thousands of cycles would be a solid block of ink.
        is_long = self._truth is not None and len(steps) > 1.5 * _CYCLES_SHOWN
        self._first_shown = int(steps[-_CYCLES_SHOWN]) if is_long else 0
        self._sums = np.zeros((4, BINS // 2))
        """In each bin of steps: a count, and the sums of the steps and of two squares."""
        self._variables = {i: Thinned("mean", "truth") for i in _shown_variables(plan)}
        self._observed = {index: Thinned("value") for index in self._variables}
        self._estimates = EstimateSketcher(plan, true)
        self.true_values, self.curves = true, list[Trace]()
        self._windows = Thinned("initial", "final")
        self._descents = 0
        self._latest: Track | None = None

    def add_tracks(self, analysis: Track, between: Track) -> None:
        track = analysis
        if self._truth is not None:
            track = Track.join([analysis, between])
            track = track[np.unique(track.step, return_index=True)[1]]
        if len(track):
            self._add_states(track, analysis)
        if len(analysis):
            self._latest = analysis[np.array([len(analysis) - 1])]
            self._estimates.add(analysis)
            if self._ranks and not self._has_members:
                self._ranks.add_gaussians(analysis)

    def add_windows(self, windows: list[WindowReport], descents: list[list[float]]) -> None:
        costs = [(w.last, w.initial_cost, sum(term or 0 for _, term in w.cost)) for w in windows]
        x, initial, final = np.array(costs, dtype=float).reshape(-1, 3).T
        self._windows.add(x=x, initial=initial, final=final)
        for values in descents[: _DESCENTS - self._descents]:
            self._descents += 1
            rows_kept, lowest = evenly(len(values), BINS), np.fmin.accumulate(values)
            self._keep("descent", "", {"x": rows_kept, "cost": lowest[rows_kept]})

    def add_posterior(self, states: Floats, root: Floats | None) -> None:
        """To be called at the last analysis."""
        self._sketch += self._estimates.clouds(states, root)

    def finish(self) -> None:
        count, step, *squares = self._sums[:, self._sums[0] > 0]
        names = ("error", "spread") if self._truth is not None else ("innovation", "residual")
        if len(count):
            roots = dict(zip(names, np.sqrt(np.array(squares) / count), strict=True))
            self._keep("error", "", {"x": step / count} | roots)
        for index, series in self._variables.items():
            self._keep("variable", self._plan.variables.name(index), series.table())
            self._keep("observed", self._plan.variables.name(index), self._observed[index].table())
        self._sketch += [*self.curves, *self._estimates.series()]
        self._keep("windows", "", self._windows.table(BINS // 3))
        if self._ranks and (ranks := self._ranks.trace()):
            self._sketch.append(ranks)
        if latest := self._latest:
            if (n := self._plan.n) > FEW_NUMBERS:
                mean, sd = latest.mean[0, :n], np.sqrt(latest.variance[0, :n])
                truth = self._truth_at(latest.step)[0]
                self._sketch += field_traces(self._plan, "", mean, sd, truth)
            self._sketch += self._estimates.fields(latest)

    def _keep(self, kind: str, name: str, columns: Plotted) -> None:
        if columns:
            self._sketch.append(Trace(kind, name, columns))

    def _truth_at(self, steps: Ints) -> Floats:
        if self._truth is None:
            return np.broadcast_to(np.nan, (len(steps), self._plan.n))
        return self._truth.path[steps]

    def _add_states(self, track: Track, analysis: Track) -> None:
        n, truth = self._plan.n, self._truth_at(track.step)
        shown = track.step >= self._first_shown
        for i, series in self._variables.items():
            mean, sd = track.mean[shown, i], np.sqrt(track.variance[shown, i])
            series.add(x=track.step[shown], mean=mean, sd=sd, truth=truth[shown, i])
        if self._truth is None:
            return
        counted = np.isin(track.step, analysis.step) | (track.step > self._last)
        counted |= not self._has_many
        error, variance = track.mean[counted, :n] - truth[counted], track.variance[counted, :n]
        self._add_squares(track.step[counted], (error**2).mean(axis=1), variance.mean(axis=1))

    def _add_squares(self, steps: Ints, *squares: Floats) -> None:
        width = self._sums.shape[1]
        bins = steps * width // (self._end + 1)
        for total, values in zip(self._sums, (None, steps, *squares), strict=True):
            total += np.bincount(bins, values, width)

    def add_observations(self, rows: Observations, fits: Fits) -> None:
        used = is_analysed(fits.verdict)
        if self._truth is None:
            self._add_squares(rows.step[used], fits.innovation[used] ** 2, fits.residual[used] ** 2)
        used &= rows.step >= self._first_shown
        for index, series in self._observed.items():
            own = used & np.isin(rows.sensor, _readers(self._plan, index))
            own |= used & (rows.index == index)
            series.add(x=rows.step[own], value=rows.value[own] - rows.offset[own])


def _shown_variables(plan: Plan) -> list[int]:
    """Spread over the state, with one that no sensor reads if there is one."""
    chosen = (np.arange(_VARIABLES) * plan.n // _VARIABLES).tolist()
    unseen = np.ones(plan.n, dtype=bool)
    unseen[plan.sensors.weights.indices] = False
    if plan.n > _VARIABLES and unseen.any() and not unseen[chosen].any():
        chosen[-1] = int(unseen.argmax())
    return sorted(set(chosen))


def _readers(plan: Plan, index: int) -> Ints:
    """Find the sensors whose reading is this variable itself."""
    sensors = plan.sensors
    alone = np.flatnonzero((np.diff(sensors.weights.indptr) == 1) & (sensors.formula < 0))
    entries = sensors.weights.indptr[alone]
    is_it = (sensors.weights.indices[entries] == index) & (sensors.weights.data[entries] == 1)
    return np.asarray(alone[is_it])
