"""The global ensemble filters, which work in the space of the members.

E is the ensemble (K, N), and A its anomalies over sqrt(K - 1). Y = U diag(s) V' is a thin SVD.
"""

from abc import abstractmethod

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.compiled.ensemble import EnsembleBulk
from da_engine.methods.filters.base import Departures, Filter
from da_engine.methods.inflation import Inflator
from da_engine.numerics.gram import gram, gram_misfit, square_root_weights, stochastic_weights
from da_engine.numerics.mixing import mix, rotate
from da_engine.numerics.moments import centred
from da_engine.results.checkpoint import Arrays, prefixed, within
from da_engine.spec.methods import EnsembleMethodSpec
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.system import System


class EnsembleFilter(Filter):
    belief: Ensemble

    def __init__(self, system: System, rng: np.random.Generator, spec: EnsembleMethodSpec) -> None:
        super().__init__(system, rng)
        assert spec.members is not None
        self.belief = Ensemble.from_prior(system, spec.members, rng)
        self._inflator = Inflator(spec.inflation)
        self._rotate = spec.rotate

    def analyse(self, departures: Departures) -> float:
        with self._inflator.around(self.belief, departures.d, departures.Y):
            misfit = self.update(self.belief, departures)
        if self._rotate:
            rotate(self.belief.members, self.rng)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        return self.update_members(belief.states, departures)

    @abstractmethod
    def update_members(self, E: Floats, departures: Departures) -> float: ...

    def save(self) -> Arrays:
        return super().save() | prefixed(self._inflator.save(), "inflation.")

    def load(self, step: int, arrays: Arrays) -> None:
        super().load(step, arrays)
        self._inflator.load(within(arrays, "inflation."))


class _GlobalFilter(EnsembleFilter):
    def __init__(self, system: System, rng: np.random.Generator, spec: EnsembleMethodSpec) -> None:
        super().__init__(system, rng, spec)
        if EnsembleBulk.can_run(self.belief, spec):
            self.bulk = EnsembleBulk(self.belief, spec)


class Etkf(_GlobalFilter):
    """Hunt, Kostelich and Szunyogh (2007), with the symmetric square root."""

    def update_members(self, E: Floats, departures: Departures) -> float:
        _, d, Y = departures
        if len(C := gram(Y)):
            weights, found = square_root_weights(C, d, Y)
            mix(E, weights)
            return found
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)
        shift = Vt @ d * s / (1 + s**2) / np.sqrt(len(E) - 1)
        shrink = U * (1 / np.sqrt(1 + s**2) - 1)
        mix(E, shift + shrink, U.T)
        return misfit(d, s, Vt)


class Enkf(_GlobalFilter):
    """Burgers, van Leeuwen and Evensen (1998): each member sees its own perturbed observations."""

    def update_members(self, E: Floats, departures: Departures) -> float:
        _, d, Y = departures
        if len(C := gram(Y)):
            weights, found = stochastic_weights(C, d, Y, centred(self.rng, *Y.shape))
            mix(E, weights)
            return found
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)
        D = perturbed_innovations(self.rng, d, Y)
        mix(E, D @ Vt.T * (s / (1 + s**2) / np.sqrt(len(E) - 1)), U.T)
        return misfit(d, s, Vt)


def perturbed_innovations(rng: np.random.Generator, d: Floats, Y: Floats) -> Floats:
    """(K, p) each member's own whitened innovations."""
    return np.asarray(d - np.sqrt(len(Y) - 1) * Y + centred(rng, *Y.shape))


def misfit_of(d: Floats, Y: Floats) -> float:
    if len(C := gram(Y)):
        return gram_misfit(C, d, Y)
    return misfit(d, *np.linalg.svd(Y, full_matrices=False)[1:])


def misfit(d: Floats, s: Floats, Vt: Floats) -> float:
    seen = Vt @ d
    unseen = d - seen @ Vt
    return float(unseen @ unseen + (seen**2 / (1 + s**2) + np.log1p(s**2)).sum())
