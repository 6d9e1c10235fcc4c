"""All that decides a member's course through a window: its start and its draws of model error."""

from collections.abc import Callable

import numpy as np

from da_engine.arrays import Floats
from da_engine.beliefs import Ensemble, centred
from da_engine.methods.mixing import mix
from da_engine.methods.smoothers.base import Window

_ROUNDING = 1e-12


class _Driven(Ensemble):
    """An ensemble that is handed its noise."""

    draw: Callable[[int], Floats]

    def _white(self, rank: int) -> Floats:
        return self.draw(rank)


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
        draws += sum(observed.step > 0 for observed in window.cycle) * plan.analysis_noise.rank
        self._draws: Floats | None = None
        self.basis: Floats | None = None
        """(K, m) orthonormal columns that span the controls' anomalies; None if they span all."""
        if size + draws < count:
            known = np.column_stack([np.full(count, count**-0.5), _span(start.members)])
            white = np.random.default_rng(self._seed).standard_normal((count, draws))
            Q, R = np.linalg.qr(np.hstack([known, white]))
            self.basis = (Q * np.sign(R.diagonal()))[:, 1:]
            self._draws = np.sqrt(count - 1) * self.basis[:, known.shape[1] - 1 :]

    def ensemble(self, mixing: tuple[Floats, Floats] | None = None) -> Ensemble:
        """At the window's start. `mixing` holds the arguments of `mix`."""
        start, used = self._start, 0
        # Made on demand: that takes as long as a small run of the model.
        rng: np.random.Generator | None = None

        def draw(rank: int) -> Floats:
            nonlocal used, rng
            used += rank
            if self._draws is None:
                rng = rng or np.random.default_rng(self._seed)
                white = centred(rng, len(start.members), rank)
            else:
                white = self._draws[:, used - rank : used].copy()
            if mixing:
                mix(white, *mixing)
            return white

        driven = _Driven(start.system, start.members.copy(), start.rng)
        driven.step, driven.draw = start.step, draw
        if mixing:
            mix(driven.members, *mixing)
            start.system.constrain(driven.members)
        return driven


def _span(E: Floats) -> Floats:
    """Orthonormal columns for the anomalies of E, whatever the units of its variables."""
    anomalies = E - E[0]
    anomalies -= anomalies.mean(axis=0)
    lengths = np.linalg.norm(anomalies, axis=0)
    U, s, _ = np.linalg.svd(anomalies / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(U[:, s > _ROUNDING * s[0]])
