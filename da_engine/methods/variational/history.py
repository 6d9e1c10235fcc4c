"""What model error adds to R, learnt from past innovations without a Q (Howes 2016, 7.22)."""

from math import ceil

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.methods.variational.spread import Spread
from da_engine.methods.variational.weights import StepWeights
from da_engine.methods.variational.window import WindowOperator
from da_engine.plan.sensors import selection
from da_engine.results.checkpoint import Arrays

_LEADS = 100
"""A longer window is cut into this many leads, so that irregular observations still recur."""
_FEWEST = 10
"""Innovations that a slot needs before it is trusted."""
_MOST_SLOTS = 1000


class PastInnovations:
    """Running sums of d d' - H M B M' H' - R, by slot: a sensor at one lead in the window."""

    def __init__(self, length: int, is_full: bool) -> None:
        """Start empty sums for windows of this `length`: only the diagonal, unless `is_full`."""
        self._length, self._is_full = length, is_full
        self._keys: Ints = np.empty(0, dtype=np.int64)
        self._sums, self._counts = np.zeros((2, 0, 0) if is_full else (2, 0))

    def slots(self, window: WindowOperator) -> Ints:
        """The slot of each observation. New slots are added, which renumbers the rest."""
        keys = self._keys_of(window)
        known = np.union1d(self._keys, keys)
        if self._is_full and max(len(known), len(keys)) > _MOST_SLOTS:
            raise InputError(
                "method.observation_error",
                f"estimated_full is limited to {_MOST_SLOTS} observations a window, and as many "
                "pairs of sensor and lead; use estimated",
            )
        if len(known) > len(self._keys):
            old = self._at(np.searchsorted(known, self._keys))
            sums, counts = np.zeros((2, *[len(known)] * self._sums.ndim))
            sums[old], counts[old] = self._sums, self._counts
            self._keys, self._sums, self._counts = known, sums, counts
        return np.searchsorted(known, keys)

    def add(self, slots: Ints, d: Floats, spread: Spread, R: StepWeights) -> None:
        """Count the innovations d (p,) of one window. Several may share a slot."""
        S = selection(slots, len(self._keys)).T
        count = S @ np.ones(len(slots))
        if self._is_full:
            self._sums += S @ (S @ (np.outer(d, d) - spread.Yb.T @ spread.Yb - R.matrix())).T
            self._counts += np.outer(count, count)
        else:
            self._sums += S @ (d**2 - spread.background - R.variances)
            self._counts += count

    def mean(self, slots: Ints) -> Floats:
        """The sample estimate of R* - R, maybe indefinite. Zero where too little is known."""
        sums, counts = self._sums[self._at(slots)], self._counts[self._at(slots)]
        trusted: Mask = counts >= _FEWEST
        return np.where(trusted, sums / np.maximum(counts, 1), 0.0)

    def excess(self, slots: Ints, sd: Floats) -> Floats:
        """The mean, floored so that R* is never less than R, whose standard deviations are sd."""
        mean = self.mean(slots)
        if not self._is_full:
            return np.maximum(mean, 0)
        values, vectors = np.linalg.eigh(mean / sd / sd[:, None])
        root = sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return np.asarray(root @ root.T)

    def save(self) -> Arrays:
        return {"keys": self._keys, "sums": self._sums, "counts": self._counts}

    def load(self, arrays: Arrays) -> None:
        self._keys = arrays["keys"].copy()
        self._sums, self._counts = arrays["sums"].copy(), arrays["counts"].copy()

    def _at(self, slots: Ints) -> tuple[Ints, ...]:
        return (slots[:, None], slots) if self._is_full else (slots,)

    def _keys_of(self, window: WindowOperator) -> Ints:
        """For each observation, one number that says its source and its lead."""
        plan, keys = window.system.plan, []
        for observed in window.cycle:
            rows = observed.operator.rows
            if self._is_full and (rows.field >= 0).any():
                raise InputError(
                    "method.observation_error",
                    "estimated_full needs observations that recur, by sensor or index; for those "
                    "by location use estimated",
                )
            # Sources are numbered: the sensors, then the variables, then the fields.
            unnamed = np.where(rows.index >= 0, rows.index, plan.n + rows.field)
            source = np.where(rows.sensor >= 0, rows.sensor, len(plan.sensors) + unnamed)
            lead = ceil((observed.step - window.start) * _LEADS / self._length)
            keys.append(source * (_LEADS + 1) + lead)
        return np.concatenate(keys)
