"""The stochastic ensemble Kalman filter of Burgers, van Leeuwen and Evensen (1998)."""

import numpy as np

from da_engine.methods.compiled.ensemble import EnsembleLoop
from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import (
    EnsembleFilter,
    GlobalUpdate,
    Update,
)
from da_engine.methods.filters.gain import by_gain
from da_engine.numerics.gram import gram, stochastic_weights
from da_engine.numerics.moments import centred
from da_engine.spec import methods as specs


class Enkf(EnsembleFilter, spec=specs.Enkf):
    """Each member is fitted to its own perturbed observations."""

    def compiled_loop(self) -> EnsembleLoop | None:
        return None if self.localizer else EnsembleLoop.of(self.belief, self.spec, "stochastic")

    def solve(self, departures: Departures) -> Update:
        _, d, Y = departures
        perturbations = centred(self.rng, *Y.shape)
        if not self.localizer and len(C := gram(Y)):
            weights, found = stochastic_weights(C, d, Y, perturbations)
            return GlobalUpdate(found, weights)
        return by_gain(departures, d - np.sqrt(len(Y) - 1) * Y + perturbations, self.localizer)
