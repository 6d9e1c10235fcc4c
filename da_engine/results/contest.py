"""Which of many rivals forecast better than a reference, allowing for how many there were."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, sqrt

import numpy as np
from scipy.special import stdtrit

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import ranked
from da_engine.results.bootstrap import LEVEL, Interval
from da_engine.results.forecasts import Forecasts, crps

_FLIPS = 4000
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 200
_LOST = -1000
"""A gain below this is that of forecasts on their way to overflow."""


@dataclass(frozen=True, eq=False)
class Showing:
    """How one rival fared beside the reference."""

    gains: Floats
    """For each time, its part in `gain`."""
    rmse_ratio: float
    """The rival's over the reference's."""

    @property
    def gain(self) -> float:
        """The share by which the CRPS fell."""
        return float(self.gains.sum())


class Contest:
    """Compares forecasts with those of a reference, row for row.

    Each series is weighted by the inverse of the reference's CRPS in it, so units do not matter.
    """

    def __init__(self, reference: Forecasts, series: Ints) -> None:
        """`series` says, for each row of the record, which rows share its units."""
        with np.errstate(all="ignore"):
            scores = crps(reference.error, reference.variance)
            self._kept = np.flatnonzero(np.isfinite(scores + reference.error**2))
        self._scores, own = scores[self._kept], reference[self._kept]
        group, (steps, self._time) = ranked(series[own.row])[1], ranked(own.step)
        usual = (np.bincount(group, self._scores) / np.bincount(group))[group]
        self._weights = 1 / np.where(usual > 0, usual, np.inf)
        self._squares = float(np.sum((self._weights * own.error) ** 2))
        self.times = len(steps)
        self._overlap = 1
        """How many successive forecasts are under way at once, and so share their errors."""
        if len(steps) > 1:
            self._overlap = ceil(own.lead[0] / np.median(np.diff(steps)))

    def showing(self, rival: Forecasts) -> Showing | None:
        """None if the rival blew up where the reference did not."""
        error, variance = rival.error[self._kept], rival.variance[self._kept]
        with np.errstate(all="ignore"):
            falls = self._weights * (self._scores - crps(error, variance)) / max(len(error), 1)
            ratio = sqrt(np.sum((self._weights * error) ** 2) / (self._squares or np.inf))
        showing = Showing(np.bincount(self._time, falls).astype(float), ratio)
        return showing if showing.gain > _LOST and np.isfinite(ratio) else None

    def interval(self, showing: Showing) -> Interval | None:
        """Of 95% for the gain, by Student's t on blocks of time. It allows for no other rival."""
        if self.times < _FEWEST_BLOCKS:
            return None
        sums = self._in_blocks(showing.gains[None], self._memory(showing.gains))[0]
        half = stdtrit(len(sums) - 1, (1 + LEVEL) / 2) * sums.std(ddof=1) * sqrt(len(sums))
        return showing.gain - float(half), min(showing.gain + float(half), 1.0)

    def p_values(self, showings: Sequence[Showing]) -> Floats:
        """For each rival, the chance that the best of them all would do as well without any skill.

        This is Hansen's (2005) test for superior predictive ability, with the signs of blocks of
        time flipped in place of a bootstrap. All rivals get the same flips, so near copies of one
        another count as little more than one.
        """
        if self.times < _FEWEST_BLOCKS or not showings:
            return np.ones(len(showings))
        gains = np.array([showing.gains for showing in showings])
        sums = self._in_blocks(gains, float(np.median([self._memory(each) for each in gains])))
        sizes = np.sqrt((sums**2).sum(axis=1, keepdims=True))
        sums /= np.where(sizes > 0, sizes, np.inf)
        t = sums.sum(axis=1)
        # One that is plainly worse than the reference could not have won by luck.
        contenders = sums[t > -sqrt(2 * log(log(self.times)))]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, sums.shape[1]))
        luckiest = np.sort((signs @ contenders.T).max(axis=1, initial=0))
        return np.asarray((1 + _FLIPS - luckiest.searchsorted(t - 1e-9)) / (1 + _FLIPS))

    def _in_blocks(self, gains: Floats, memory: float) -> Floats:
        """(rivals, blocks) sums over stretches that are long enough to be nearly independent."""
        length = max(self.times ** (1 / 3), 2 * self._overlap, 3 * memory)
        count = min(max(int(self.times / length), _FEWEST_BLOCKS), _MOST_BLOCKS)
        return np.add.reduceat(gains, np.arange(count) * self.times // count, axis=1)

    @staticmethod
    def _memory(gains: Floats) -> float:
        """How many successive times are worth one, were the gains a first-order autoregression."""
        about = gains - gains.mean()
        lag1 = min(float(about[1:] @ about[:-1]) / (float(about @ about) or np.inf), 0.99)
        return (1 + lag1) / (1 - lag1)
