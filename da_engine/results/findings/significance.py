"""Tests of the innovations against what a well-specified system would give.

Each gives a p-value for every row of the sums; 1 or NaN where there is too little to tell. A series
counts for its effective length, which allows for autocorrelation. Its spread is measured and not
assumed, which allows for whatever correlation there is within a cycle.

`lasting` is the share of the predicted variance that may be a single draw for the whole record, as
is a free run's error in its starting point. No length of record averages that out.
"""

import numpy as np
from scipy.special import betainc, ndtr, ndtri, stdtr

from da_engine.core.arrays import Floats, Ints
from da_engine.results.slopes import Slopes
from da_engine.results.sums import FAR_SHARE, FAR_SIGMAS, RECENT_CYCLES, Sums
from da_engine.spec.sensors import QualityControl

_FAR_BY_CHANCE = 2 * float(ndtr(-FAR_SIGMAS)) / FAR_SHARE
"""Markov's bound on the chance of a far cycle, however its observations are correlated."""


def mean_test(sums: Sums, lasting: Floats) -> Floats:
    """Student's test that the mean of z is zero."""
    z, n = sums.z, sums.z.effective_length
    variance = z.scatter / (z.length - 1) / n + lasting * sums.totals.used / z.length
    return _two_sided(z.mean / np.sqrt(variance), n - 1, z.length)


def variance_test(sums: Sums, ratio: Floats, rho: Floats, lasting: Floats) -> Floats:
    """Test that `ratio`, the mean of q over its expectation, is 1. `rho` is z's at lag 1.

    The mean is taken as a scaled chi-squared, whose deviance is referred to Student's distribution.
    It has one degree of freedom for each independent cycle. Several observations a cycle give a
    sharper test, if the scatter of q shows that they do not all move together.
    """
    q, rho2 = sums.q, np.nan_to_num(rho).clip(-1, 1) ** 2
    most = 1 / lasting**2
    cycles = q.length * (1 - rho2) / (1 + rho2)
    plain = np.minimum(cycles, most) * _deviance(ratio)

    per_cycle = np.fmin(2 * q.mean**2 / (q.scatter / (q.length - 1)), sums.totals.used / q.length)
    n, per_cycle = q.effective_length, np.maximum(per_cycle, 1)
    # A low mean may be one error that all observations share, and that happened to be quiet. So
    # the part of q that varies is judged as a single chi-squared, beside a part that does not.
    varying = ratio / np.sqrt(per_cycle)
    low = np.minimum(n, most) * _deviance(varying / (varying + 1 - ratio))
    sharper = np.where(ratio < 1, low, np.minimum(n * per_cycle, most) * _deviance(ratio))
    freedom = np.maximum(np.where(sharper > plain, n, cycles) - 1, 0)
    return _two_sided(np.sqrt(np.maximum(plain, sharper)), freedom, q.length)


def chi2_by_chance(sums: Sums) -> Floats:
    """The mean square that noise gives some source once in 100 times (Wilson and Hilferty)."""
    deviate = -ndtri(0.01 / (len(sums.source) - 1))
    return np.asarray((1 + deviate * np.sqrt(2 / 9 / sums.totals.used)) ** 3)


def correlation_test(sums: Sums) -> tuple[Floats, Floats]:
    """The lag-1 correlation of z, freed of a short series' bias, and the test that it is zero.

    The sum of products is scaled by the root of their squares, so a stormy spell does not pass for
    correlation. It has to stand out both about zero and about the mean, so a bias does not either.
    """
    lagged, scatter, deficit = sums.lag_moments()
    about_mean, about_zero = lagged + deficit, sums.z.lagged.copy()
    about_zero[0] = about_zero[1:].sum()
    least = np.minimum(np.abs(about_mean), np.abs(about_zero)) * (about_mean * about_zero > 0)
    return about_mean / scatter, 2 * ndtr(-least / np.sqrt(sums.lagged_squares))


def slope_test(slopes: Slopes) -> tuple[Floats, Floats]:
    """The correlations (rows, k, features) of z with the features, and the tests that they are 0.

    As in `correlation_test`, the sum is scaled by the root of its parts' squares, and has to stand
    out both about zero and about the means.
    """
    count, z, zz = slopes.count[..., None], slopes.z[..., None], slopes.zz[..., None]
    about_mean, about_zero = slopes.zf - z * slopes.f / count, slopes.zf
    scatter = (zz - z**2 / count) * (slopes.ff - slopes.f**2 / count)
    least = np.minimum(np.abs(about_mean), np.abs(about_zero)) * (about_mean * about_zero > 0)
    return about_mean / np.sqrt(scatter), 2 * ndtr(-least / np.sqrt(slopes.by_cycle))


def recent_cycles(sums: Sums) -> tuple[Ints, Ints]:
    """How many of the latest cycles were far, and out of how many."""
    far = np.bitwise_count(sums.watch.recent).astype(np.int64)
    return far, np.minimum(sums.watch.cycles, RECENT_CYCLES)


def far_test(far: Ints, cycles: Ints) -> Floats:
    """The binomial chance of so many far cycles, or more."""
    chance, some = np.ones(len(far)), far > 0
    chance[some] = betainc(far[some], (cycles - far)[some] + 1, _FAR_BY_CHANCE)
    return chance


def expected_chi2(control: QualityControl | None) -> float:
    """The expected chi2_ratio: below 1 under a background check, which trims the tails."""
    if control is None or control.max_sigma is None:
        return 1.0
    k = min(control.max_sigma, 10)
    inside = 1 - 2 * ndtr(-k)
    squares = inside - 2 * k * np.exp(-(k**2) / 2) / np.sqrt(2 * np.pi)
    return float(squares / inside if control.action == "reject" else squares + k**2 * (1 - inside))


def _deviance(ratio: Floats) -> Floats:
    """The deviance of a chi-squared at this multiple of its mean, for each degree of freedom."""
    return np.asarray(ratio - 1 - np.log(ratio))


def _two_sided(t: Floats, freedom: Floats, length: Floats) -> Floats:
    # The distribution is slow to evaluate, and below 2 nothing is significant.
    chance, large = np.ones(len(t)), (np.abs(t) > 2) & (length > 2)
    chance[large] = 2 * stdtr(freedom[large], -np.abs(t[large]))
    return chance
