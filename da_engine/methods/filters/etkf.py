"""The ensemble transform Kalman filters of Hunt, Kostelich and Szunyogh (2007)."""

import numpy as np

from da_engine.methods.compiled.ensemble import EnsembleLoop
from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import (
    EnsembleFilter,
    GlobalUpdate,
    LocalUpdate,
    Update,
    misfit,
)
from da_engine.numerics.gram import gram, square_root_weights
from da_engine.numerics.lanczos import transform_sites
from da_engine.spec import methods as specs


class Etkf(EnsembleFilter, spec=specs.Etkf):
    """Shrinks the anomalies by the symmetric square root. Y = U diag(s) V' is a thin SVD."""

    def compiled_loop(self) -> EnsembleLoop | None:
        return EnsembleLoop.of(self.belief, self.spec, "square_root")

    def solve(self, departures: Departures) -> Update:
        _, d, Y = departures
        if len(C := gram(Y)):
            weights, found = square_root_weights(C, d, Y)
            return GlobalUpdate(found, weights)
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)
        shift = Vt @ d * s / (1 + s**2) / np.sqrt(len(Y) - 1)
        shrink = U * (1 / np.sqrt(1 + s**2) - 1)
        return GlobalUpdate(misfit(d, s, Vt), shift + shrink, U.T)


class Letkf(EnsembleFilter, spec=specs.Letkf):
    """An ETKF at each site, with a tapered precision."""

    def solve(self, departures: Departures) -> Update:
        assert self.localizer
        (observed, d, _), Yt = departures, np.ascontiguousarray(departures.Y.T)
        return LocalUpdate(
            departures.marginal_misfit(),
            self.localizer,
            observed.operator,
            lambda E, block: transform_sites(E, *block.arrays, Yt, d),
        )
