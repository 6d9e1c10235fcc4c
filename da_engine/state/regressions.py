"""What a system's regressions add to each observation, with their standardisation as it stands."""

from collections.abc import Iterator, Sequence

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.numerics.compiling import compiled
from da_engine.plan import Plan
from da_engine.plan.regression import RegressionTerm
from da_engine.results.checkpoint import Arrays
from da_engine.results.standards import Standard, packed, standards_in


class Regressions:
    """The terms that are linear in predictors.

    `sensor` (p,) gives each row's sensor or -1, and `predictors` (p, k) its values of
    `Plan.predictors`, with NaN for a missing one. Only `meet` changes the standardisation, so a
    prediction of later rows uses that of the latest analysis.
    """

    def __init__(self, plan: Plan) -> None:
        self._terms, self._width = plan.regressions, len(plan.predictors)
        self._columns = {
            term: np.array([plan.predictors.index(name) for name in term.predictors])
            for term in self._terms
        }
        self.standards = {term.name: Standard.at_start(term) for term in self._terms}

    def __bool__(self) -> bool:
        return bool(self._terms)

    def meet(self, rows: Sequence[tuple[Ints, Floats | None]]) -> dict[RegressionTerm, Floats]:
        """Take the sensors and predictors of one cycle's steps into the standardisation.

        Gives the terms whose beliefs must be rewritten, and the factor by which each scale grew.
        """
        given, grown = [(sensor, X) for sensor, X in rows if X is not None], {}
        for term in self._terms if given else ():
            own = [X[term.sets[sensor] >= 0][:, self._columns[term]] for sensor, X in given]
            old = self.standards[term.name]
            new = self.standards[term.name] = old.after(term, np.concatenate(own))
            if term.block and (new.scale > old.scale).any():
                grown[term] = np.fmax(new.scale / old.scale, 1)
        return grown

    def add(self, Y: Floats, Z: Floats, step: int, sensor: Ints, predictors: Floats | None) -> None:
        """Add the terms of the states Z (K, N) to their predictions Y (K, p)."""
        for term, X, sets in self._designs(sensor, predictors):
            if term.block:
                _add_term(Y, Z, term.block.start, term, X, sets)
            else:
                known = term.mean[None] * term.spec.persistence**step
                _add_term(added := np.zeros((1, len(X))), known, 0, term, X, sets)
                Y += added

    def add_change(self, dY: Floats, dZ: Floats, sensor: Ints, predictors: Floats | None) -> None:
        """The tangent of `add`."""
        for term, X, sets in self._designs(sensor, predictors):
            if term.block:
                _add_term(dY, dZ, term.block.start, term, X, sets)

    def add_gradient(
        self, gradient: Floats, W: Floats, sensor: Ints, predictors: Floats | None
    ) -> None:
        """Add the transpose of `add_change`, applied to `gradient` (K, p), to W (K, N)."""
        for term, X, sets in self._designs(sensor, predictors):
            if term.block and term.per_sensor:
                columns = term.block.start + np.maximum(sets, 0)[:, None] * X.shape[1]
                np.add.at(W.T, columns + np.arange(X.shape[1]), X[:, :, None] * gradient.T[:, None])
            elif term.block:
                W[:, term.block] += gradient @ X

    def reported(self, term: RegressionTerm, coefficients: Floats) -> Floats:
        return term.in_own_units(coefficients, self.standards[term.name].scale)

    def save(self) -> Arrays:
        return packed(self.standards)

    def load(self, arrays: Arrays) -> None:
        self.standards = standards_in(self._terms, arrays)

    def _designs(
        self, sensor: Ints, predictors: Floats | None
    ) -> Iterator[tuple[RegressionTerm, Floats, Ints]]:
        """Each term, its standardised predictors (zero in rows without it), and each row's set."""
        if predictors is None:
            predictors = np.full((len(sensor), self._width), np.nan)
        for term in self._terms:
            X = self.standards[term.name].applied(predictors.take(self._columns[term], axis=1))
            sets = term.sets[sensor]
            X[sets < 0] = 0
            yield term, X, sets


def _add_term(
    Y: Floats, Z: Floats, first: int, term: RegressionTerm, X: Floats, sets: Ints
) -> None:
    if term.per_sensor:
        Y += _by_set(np.ascontiguousarray(Z), first, X, sets)
    else:
        Y += Z[:, first : first + X.shape[1]] @ X.T


@compiled
def _by_set(Z: Floats, first: int, X: Floats, sets: Ints) -> Floats:
    """Multiply each row of X by its own set of coefficients, in each state."""
    (p, k), Y = X.shape, np.empty((len(Z), len(X)))
    for member in range(len(Z)):
        for row in range(p):
            start, total = first + max(sets[row], 0) * k, 0.0
            for j in range(k):
                total += Z[member, start + j] * X[row, j]
            Y[member, row] = total
    return Y
