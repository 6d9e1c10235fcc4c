"""Scoring one replicate against its truth, a stretch at a time."""

from collections import defaultdict

import numpy as np

from da_engine.core.arrays import Floats, Ints, listed, number
from da_engine.methods.record import Record
from da_engine.results.experiment import Scores, VariableScores
from da_engine.results.forecasts import crps
from da_engine.results.outcomes import Track
from da_engine.spec.methods import BaseMethodSpec, VariationalSpec

_LOST_FOR = 50
_FEWEST = 10
"""Cycles. In fewer, a run may fit badly, but it cannot be said to have lost its way."""


class Scorer:
    def __init__(self, truth: Floats, burn_in: int, last_step: int) -> None:
        """Score against `truth` (steps + 1, n). Rows after `last_step` are the free forecast's."""
        self._truth, self._burn_in, self._last_step = truth, burn_in, last_step
        self.final_step = len(truth) - 1
        self._squares: dict[str, Floats] = defaultdict(lambda: np.zeros(truth.shape[1]))
        self._series: dict[str, list[Floats]] = defaultdict(list)
        self._steps: list[Ints] = []
        self._totals = np.zeros(3)
        """Squared errors, variances and their count, without step 0, which no model has made."""

    def add(self, record: Record) -> None:
        analysis, background = record.track("analysis"), record.track("background")
        between, initial = record.track("between"), record.track("initial")
        analysis = analysis.where(analysis.step > self._burn_in)
        self._add(analysis, "analysis", "trajectory")
        self._add(background.where(background.step > self._burn_in), "background")
        self._add(initial.where(initial.step >= self._burn_in), "initial")
        self._add(between.where(between.step > self._last_step), "forecast")
        inside = between.where((between.step > self._burn_in) & (between.step <= self._last_step))
        self._add(inside, "trajectory")
        if not self._burn_in:
            # A window's estimate of step 0 replaces the prior; later starts end the window before.
            start = initial if (initial.step == 0).any() else between
            self._add(start[start.step == 0], "trajectory")

    def scores(self) -> Scores:
        squares = {key: self._squares[key] / len(self._joined(key)) for key in self._squares}
        pooled = {key: number(np.sqrt(mean.mean())) for key, mean in squares.items()}
        for key in ("analysis_rmse", "background_rmse", "analysis_spread"):
            pooled[key] = number(np.sqrt(self._joined(key)).mean()) if key in squares else None
        error, variance, count = self._totals
        by_variable = {key: listed(np.sqrt(mean)) for key, mean in squares.items()}
        return Scores(
            **{key: value for key, value in pooled.items() if key in Scores.model_fields},
            mse_over_variance=number(error / variance) if variance else None,
            mean_variance=number(variance / count) if count else None,
            crps=number(self._joined("crps").mean()) if self._steps else None,
            per_variable=VariableScores(**by_variable),
        )

    def lost_at(self, chi2_ratio: float, method: BaseMethodSpec) -> int | None:
        """The step from which the error stayed far above the spread, and near the truth's own size.

        A run that still fits its observations, by its `chi2_ratio`, is not lost.
        """
        steps = np.concatenate(self._steps) if self._steps else np.empty(0, dtype=np.int64)
        if len(np.unique(method.cycle_of(steps))) < _FEWEST or not chi2_ratio > 2:
            return None
        error, variance = self._joined("analysis_rmse"), self._joined("analysis_spread")
        if isinstance(method, VariationalSpec):
            # A large control has no spread; its misfit and the size of its error have to tell.
            variance = np.nan_to_num(variance)
        climate = self._truth[self._burn_in : self._last_step + 1].var(axis=0).mean()
        is_lost = (error > 3**2 * variance) & (error > climate / 2**2)
        span = min(_LOST_FOR, len(steps))
        mostly = np.convolve(is_lost, np.ones(span), "valid") >= 0.8 * span
        if not mostly.any():
            return None
        return int(steps[mostly.argmax() + is_lost[mostly.argmax() :].argmax()])

    def _add(self, track: Track, *names: str) -> None:
        if not len(track):
            return
        n = self._truth.shape[1]
        error, variance = track.mean[:, :n] - self._truth[track.step], track.variance[:, :n]
        for kind, squares in (("rmse", error**2), ("spread", variance)):
            by_variable, by_step = squares.sum(axis=0), squares.mean(axis=1)
            for name in names:
                self._squares[f"{name}_{kind}"] += by_variable
                self._series[f"{name}_{kind}"].append(by_step)
        if "trajectory" in names and track.step[0] > 0:
            self._totals += np.array([np.vdot(error, error), variance.sum(), variance.size])
        if "analysis" in names:
            self._steps.append(track.step)
            self._series["crps"].append(crps(error, variance).mean(axis=1))

    def _joined(self, key: str) -> Floats:
        return np.concatenate(self._series[key])
