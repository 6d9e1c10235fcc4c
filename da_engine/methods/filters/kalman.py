"""The Kalman filter, in square-root form."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.compiled.kalman import KalmanLoop
from da_engine.methods.filters.base import Departures, Filter
from da_engine.numerics.diffuse import resolved
from da_engine.numerics.roots import conditioned, triangular_root
from da_engine.spec.methods import KalmanFilter as Spec
from da_engine.state.beliefs import Belief, Gaussian
from da_engine.state.system import System


class KalmanFilter(Filter, spec=Spec):
    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng)
        self.belief = Gaussian.from_prior(system)

    def compiled_loop(self) -> KalmanLoop | None:
        return KalmanLoop.of(self.belief)

    def analyse(self, departures: Departures) -> float:
        misfit = self.update(self.belief, departures)
        if (root := self.belief.root) is not None and len(root) > root.shape[1]:
            self.belief.root = triangular_root(root)  # each diffuse direction has left a row
        self.belief.inflate(self.system.plan.inflation_factor)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        assert isinstance(belief, Gaussian)
        return condition(belief, departures, diffuse_departures(belief, departures))


def diffuse_departures(belief: Gaussian, departures: Departures) -> Floats | None:
    """G (k, p), which is to the belief's diffuse directions what Y is to its root."""
    if belief.diffuse is None:
        return None
    return departures.observed.operator.R.whiten(belief.unresolved(departures.observed))


def condition(belief: Gaussian, departures: Departures, G: Floats | None) -> float:
    """The Kalman update, in place. Returns the misfit."""
    assert belief.root is not None
    (_, d, Y), spent = departures, 0.0
    if belief.diffuse is not None and G is not None:
        belief.root, flat, move, d, Y, spent = resolved(belief.root, belief.diffuse, d, Y, G)
        belief.mean += move
        belief.diffuse = flat if flat.any() else None
        if not len(d):
            return spent
    belief.root, move, misfit = conditioned(belief.root, d, Y)
    belief.mean += move
    return misfit + spent
