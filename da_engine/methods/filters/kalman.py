"""The Kalman filter, in square-root form."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.compiled.kalman import KalmanLoop
from da_engine.methods.filters.base import Departures, Filter
from da_engine.numerics.roots import conditioned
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
        self.belief.inflate(self.system.plan.inflation_factor)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        assert isinstance(belief, Gaussian)
        return condition(belief, departures.d, departures.Y)


def condition(belief: Gaussian, d: Floats, Y: Floats) -> float:
    assert belief.root is not None
    belief.root, move, misfit = conditioned(belief.root, d, Y)
    belief.mean += move
    return misfit
