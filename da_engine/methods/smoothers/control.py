"""All that decides a member's course through a window: its start and its draws of model error."""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt

import numpy as np
from scipy.linalg import helmert

from da_engine.core.arrays import Floats
from da_engine.methods.smoothers.base import Window
from da_engine.numerics.moments import centred, mean_and_spread
from da_engine.state.beliefs import Ensemble

_ROUNDING = 1e-12


class Control:
    """Runs the window as often as is wanted, each time from another mixture of the same members.

    With more members than controls, the draws have exact moments and are uncorrelated with the
    start, so a linear problem has no sampling error. Otherwise they are made again from a seed at
    each run, and take no memory.
    """

    def __init__(self, start: Ensemble, window: Window) -> None:
        plan, (count, size) = start.system.plan, start.members.shape
        self._start, self._seed = start, int(start.rng.integers(2**63))
        draws = (window.end - window.start) * plan.step_noise.rank
        draws += sum(step > 0 for step in window.observed) * plan.analysis_noise.rank
        self._draws: Floats | None = None
        self._basis: Floats | None = None
        self._directions: Floats | None = None
        if size + draws < count:
            known = np.column_stack([np.full(count, count**-0.5), _span(start.members)])
            white = np.random.default_rng(self._seed).standard_normal((count, draws))
            Q, R = np.linalg.qr(np.hstack([known, white]))
            self._basis = (Q * np.sign(R.diagonal()))[:, 1:]
            self._draws = sqrt(count - 1) * self._basis[:, known.shape[1] - 1 :]

    @property
    def basis(self) -> Floats:
        """Orthonormal columns (K, m) that span the anomalies of the controls."""
        return _every_direction(len(self._start.members)) if self._basis is None else self._basis

    def ensemble(self, shift: Floats | None = None) -> Ensemble:
        """The members at the window's start, moved by `shift` (K, m) prior sds along the basis."""
        start = self._start
        if shift is None:
            members = start.members.copy()
        else:
            if self._directions is None:
                self._directions = self._along_basis(start.members)
            members = shift.dot(self._directions)
            members += start.members
            start.system.constrain(members)
        return _Driven(start, members, self._noise(shift))

    def _noise(self, shift: Floats | None) -> Callable[[int], Floats]:
        """A function that gives the window's white draws (K, rank), in turn."""
        # Made on demand: that takes as long as a small run of the model.
        rng: np.random.Generator | None = None
        used = 0

        def draw(rank: int) -> Floats:
            nonlocal used, rng
            used += rank
            if self._draws is None:
                rng = rng or np.random.default_rng(self._seed)
                white = centred(rng, len(self._start.members), rank)
            else:
                white = self._draws[:, used - rank : used].copy()
            return white if shift is None else white + shift.dot(self._along_basis(white))

        return draw

    def _along_basis(self, members: Floats) -> Floats:
        """What one prior sd along each column of the basis changes, (m, columns)."""
        return np.asarray(self.basis.T.dot(mean_and_spread(members)[1]))


class _Driven(Ensemble):
    """An ensemble that is handed its noise."""

    def __init__(self, start: Ensemble, members: Floats, draw: Callable[[int], Floats]) -> None:
        super().__init__(start.system, members, start.rng)
        self.step, self._draw = start.step, draw

    def _white(self, rank: int) -> Floats:
        return self._draw(rank)


@lru_cache(maxsize=1)
def _every_direction(count: int) -> Floats:
    """Orthonormal columns (K, K - 1) that each sum to zero."""
    return np.ascontiguousarray(helmert(count).T)


def _span(E: Floats) -> Floats:
    """Orthonormal columns for the anomalies of E, whatever the units of its variables."""
    anomalies = E - E[0]
    anomalies -= anomalies.mean(axis=0)
    lengths = np.linalg.norm(anomalies, axis=0)
    U, s, _ = np.linalg.svd(anomalies / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(U[:, s > _ROUNDING * s[0]])
