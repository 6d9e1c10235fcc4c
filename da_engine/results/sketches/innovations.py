"""The shape of a long run of innovations, gathered a piece at a time."""

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import runs
from da_engine.results.outcomes import Fits

EDGES = np.linspace(-5, 5, 41)
"""Of a histogram, in standard deviations. The outer bins also hold all that lies beyond."""
LAGS = 24


def standardised(fits: Fits) -> Floats:
    """Divide innovations by their expected sd. An unknown background variance counts as zero."""
    variance = np.nan_to_num(fits.background_variance) + fits.error_variance
    return np.clip(fits.innovation / np.sqrt(variance), -1e30, 1e30)


def histogram(z: Floats) -> Ints:
    return np.histogram(np.clip(z[~np.isnan(z)], EDGES[0], EDGES[-1]), EDGES)[0]


class Innovations:
    """Of one sensor. For the autocorrelation, those of one step count as one: their mean."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(EDGES) - 1, dtype=np.int64)
        self.steps = 0
        self._products = np.zeros(LAGS + 1)
        self._total = self._origin = 0.0
        self._head, self._tail = np.empty(0), np.empty(0)

    def add(self, steps: Ints, z: Floats) -> None:
        steps, z = steps[~np.isnan(z)], z[~np.isnan(z)]
        if not len(z):
            return
        self.counts += histogram(z)
        bounds = runs(steps)
        means = np.add.reduceat(z, bounds[:-1]) / np.diff(bounds)
        # Sums about the first value keep their digits, however large a bias is.
        self._origin = self._origin if self.steps else float(means[0])
        new = means - self._origin
        padded = np.concatenate([np.zeros(LAGS - len(self._tail)), self._tail, new])
        self._products += np.correlate(padded, new, "valid")[::-1]
        self.steps, self._total = self.steps + len(new), self._total + float(new.sum())
        self._head = np.append(self._head, new[: LAGS - len(self._head)])
        self._tail = np.append(self._tail, new)[-LAGS:].copy()

    def autocorrelation(self) -> Floats:
        """Correlate at lags from 1 to a quarter of the steps. Empty if the values never vary."""
        lags = np.arange(min(LAGS, self.steps // 4) + 1)
        mean = self._total / max(self.steps, 1)
        ends = np.append(0, (self._head + self._tail[::-1]).cumsum())[lags]
        sums = self._products[lags] - mean * (2 * self._total - ends)
        sums += (self.steps - lags) * mean**2
        return sums[1:] / sums[0] if sums[0] > 0 else np.empty(0)
