"""Intervals for the scores of forecasts whose errors are correlated in time and among sensors."""

from math import isqrt, sqrt

import numpy as np
from scipy.special import ndtri, stdtrit

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import ranked
from da_engine.core.document import Document

LEVEL = 0.95
_RESAMPLES = 1000
_FEWEST_TIMES, _FEWEST_BLOCKS = 8, 4
_MEMORIES_A_BLOCK = 10
"""A block of so many correlation times misses about 5% of the variance of a mean."""

Interval = tuple[float, float]


class Blocks:
    """A record cut into stretches of time, to be drawn with replacement (Carlstein 1986).

    A time's rows stay together. There are as many blocks as times in each, or fewer and longer
    ones if the values have a long memory.
    """

    def __init__(self, steps: Ints, values: Floats, seed: int) -> None:
        """Cut rows that lie at `steps`. `values` are what will be averaged, or NaN."""
        times, time = ranked(steps)
        memory = _correlation_time(time, values)
        count = min(isqrt(len(times)), int(len(times) / (_MEMORIES_A_BLOCK * memory)))
        self.count = max(count, _FEWEST_BLOCKS) if len(times) >= _FEWEST_TIMES else 1
        self._block = time * self.count // max(len(times), 1)
        shares = np.full(self.count, 1 / self.count)
        drawn = np.random.default_rng(seed).multinomial(self.count, shares, _RESAMPLES)
        self._weights = np.vstack([np.ones(self.count), drawn])
        # Few blocks scatter too little: by as much as Student's interval exceeds the normal one.
        freedom, tail = max(self.count - 1, 1), (1 - LEVEL) / 2
        self._widening = float(stdtrit(freedom, tail) / ndtri(tail)) * sqrt(self.count / freedom)

    def mean(self, values: Floats, group: Ints | None = None, groups: int = 1) -> Floats:
        """(1 + resamples, groups) the mean of what is not NaN: as it is, then redrawn."""
        means = self._means(values, group, groups)
        with np.errstate(invalid="ignore"):
            return np.vstack([means[0], means[0] + self._widening * (means[1:] - means[0])])

    def magnitude(self, values: Floats, group: Ints | None = None, groups: int = 1) -> Floats:
        """`mean`, of values that are never negative. It is widened by ratios, and so stays so."""
        means = self._means(values, group, groups)
        with np.errstate(all="ignore"):
            ratios = means[1:] / np.where(means[0] > 0, means[0], 1)
            return np.vstack([means[0], means[0] * ratios**self._widening])

    def _means(self, values: Floats, group: Ints | None, groups: int) -> Floats:
        """A group that lies in too few blocks has NaN for all its redrawn means."""
        known = ~np.isnan(values)
        cell = self._block if group is None else self._block * groups + group
        sums, counts = (
            np.bincount(cell[known], each, self.count * groups).reshape(self.count, groups)
            for each in (values[known], None)
        )
        with np.errstate(all="ignore"):
            means: Floats = (self._weights @ sums) / (self._weights @ counts)
        means[1:, (counts > 0).sum(axis=0) < _FEWEST_BLOCKS] = np.nan
        return means


def interval(statistic: Floats) -> Floats:
    """(2, groups) the ends of an interval, from any function of what `Blocks` gave."""
    drawn, tail = np.sort(statistic[1:], axis=0), (1 - LEVEL) / 2
    # A draw that misses a group's every block is NaN, and is sorted last.
    last = np.maximum((~np.isnan(drawn)).sum(axis=0) - 1, 0)
    return np.take_along_axis(drawn, np.outer([tail, 1 - tail], last).round().astype(int), 0)


def _correlation_time(time: Ints, values: Floats) -> float:
    """How many successive times are worth one independent time, by Geyer's (1992) first sum."""
    known = np.isfinite(values)
    if not known.any() or not (scale := abs(values[known]).max()):
        return 1.0
    values = values[known] / scale
    series = np.bincount(time[known], values - values.mean())
    spectrum = abs(np.fft.rfft(series, 2 * len(series))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(series) // 2 * 2]
    if not len(covariance) or covariance[0] < 1e-20:
        return 1.0
    pairs = covariance.reshape(-1, 2).sum(axis=1)
    positive = pairs[: np.append(pairs > 0, False).argmin()]
    return max(2 * float(positive.sum() / covariance[0]) - 1, 1.0)


def as_interval(ends: Floats) -> Interval | None:
    return (float(ends[0]), float(ends[1])) if np.isfinite(ends).all() else None


class Gain(Document):
    """How much lower one forecast's RMSE is than another's, on the observations that both have."""

    rmse: float
    """The other's RMSE minus this one's: positive is better."""
    interval: Interval | None
    """Of 95%, from the same blocks of time for both. Null if there are too few times."""


def paired_gain(steps: Ints, before: Floats, after: Floats, seed: int = 0) -> Gain | None:
    """The fall in RMSE from the errors `before` to those `after`; None if no row has both."""
    return next(iter(paired_gains(steps, before, after, seed)))


def paired_gains(
    steps: Ints,
    before: Floats,
    after: Floats,
    seed: int,
    group: Ints | None = None,
    groups: int = 1,
) -> list[Gain | None]:
    """`paired_gain` for each group of rows."""
    with np.errstate(all="ignore"):
        both = np.isfinite(before**2 + after**2)
        squares = [np.where(both, error**2, np.nan) for error in (before, after)]
        blocks = Blocks(steps, squares[0] - squares[1], seed)
        first, second = (np.sqrt(blocks.magnitude(each, group, groups)) for each in squares)
        gains = first - second
    return [
        Gain(rmse=gain, interval=as_interval(ends)) if np.isfinite(gain) else None
        for gain, ends in zip(gains[0].tolist(), interval(gains).T, strict=True)
    ]
