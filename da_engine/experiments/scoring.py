"""Scoring one replicate against its truth, a stretch at a time."""

from collections import defaultdict

import numpy as np
from scipy.special import erf

from da_engine.arrays import Floats, Ints, listed, number
from da_engine.experiments.results import Scores, VariableScores
from da_engine.outcomes import Track
from da_engine.record import Record
from da_engine.spec.methods import BaseMethodSpec, VariationalSpec

_LOST_FOR = 50
_FEWEST = 10
"""Cycles. In fewer, a run may fit badly, but it cannot be said to have lost its way."""


class Scorer:
    def __init__(self, truth: Floats, burn_in: int, last_step: int) -> None:
        """`truth` is (steps + 1, n); its rows after `last_step` belong to the free forecast."""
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
        analysis = analysis[analysis.step > self._burn_in]
        self._add("analysis", analysis)
        self._add("background", background[background.step > self._burn_in])
        self._add("initial", initial[initial.step >= self._burn_in])
        self._add("forecast", between[between.step > self._last_step])
        # A window's estimate of step 0 replaces the prior; later starts end the window before.
        start = (
            initial[initial.step == 0] if (initial.step == 0).any() else between[between.step == 0]
        )
        inside = between[(between.step > self._burn_in) & (between.step <= self._last_step)]
        for track in (analysis, inside, *([] if self._burn_in else [start])):
            self._add("trajectory", track)
        for track in (analysis, inside):
            error, variance = self._errors(track) if len(track) else np.zeros((2, 0))
            self._totals += np.array([np.vdot(error, error), variance.sum(), variance.size])
        if len(analysis):
            self._steps.append(analysis.step)
            self._series["crps"].append(_crps(*self._errors(analysis)).mean(axis=1))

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

    def _add(self, name: str, track: Track) -> None:
        if len(track):
            error, variance = self._errors(track)
            for key, squares in ((f"{name}_rmse", error**2), (f"{name}_spread", variance)):
                self._squares[key] += squares.sum(axis=0)
                self._series[key].append(squares.mean(axis=1))

    def _errors(self, track: Track) -> tuple[Floats, Floats]:
        n = self._truth.shape[1]
        return track.mean[:, :n] - self._truth[track.step], track.variance[:, :n]

    def _joined(self, key: str) -> Floats:
        return np.concatenate(self._series[key])


def _crps(error: Floats, variance: Floats) -> Floats:
    """Gneiting et al. (2005), for a Gaussian; the absolute error, where there is no spread."""
    sd = np.sqrt(variance)
    z = error / np.where(sd > 0, sd, 1)
    score = z * erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
    return np.where(sd > 0, sd * score, abs(error))
