"""The Kalman filter, in square-root form."""

import numpy as np
from scipy.linalg.lapack import dtrtrs

from da_engine.arrays import Floats
from da_engine.beliefs import Belief, Gaussian, triangular_root
from da_engine.methods.filter import Departures, Filter
from da_engine.spec.methods import KalmanFilter as Spec
from da_engine.system import System


class KalmanFilter(Filter):
    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng)
        self.belief = Gaussian.from_prior(system)
        self._factor = spec.inflation.factor if spec.inflation else 1.0

    def analyse(self, departures: Departures) -> float:
        misfit = self.update(self.belief, departures)
        self.belief.inflate(self._factor)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        assert isinstance(belief, Gaussian)
        return condition(belief, departures.d, departures.Y)


def condition(belief: Gaussian, d: Floats, Y: Floats) -> float:
    """Least squares for the weights w of the root's rows: minimise |w|^2 + |d - Y'w|^2.

    One QR decomposition gives U with U'U = I + YY', the weights, and the minimum. Nothing is
    subtracted, so a diffuse prior loses no digits, and nothing is p by p.
    """
    r, p = Y.shape
    stacked = np.zeros((p + r, r + 1))
    stacked[:p, :r], stacked[:p, r] = Y.T, d
    np.fill_diagonal(stacked[p:], 1)
    T = triangular_root(stacked)
    U, c, minimum = T[:r, :r], T[:r, r], T[r, r] ** 2
    belief.root = np.ascontiguousarray(dtrtrs(U, belief.root, trans=1)[0])
    belief.mean += c @ belief.root
    return float(minimum + 2 * np.log(np.abs(U.diagonal())).sum())
