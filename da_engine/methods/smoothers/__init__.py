"""The smoothers, which estimate each step of a window from all of its observations."""

import numpy as np

from da_engine.methods.smoothers.base import Smoother
from da_engine.methods.smoothers.ensemble import Enks
from da_engine.methods.smoothers.iterative import Ienks
from da_engine.methods.smoothers.kalman import KalmanSmoother
from da_engine.spec import methods as specs
from da_engine.state.system import System


def build_smoother(system: System, rng: np.random.Generator, spec: specs.SmootherSpec) -> Smoother:
    if isinstance(spec, specs.Enks):
        return Enks(system, rng, spec)
    if isinstance(spec, specs.Ienks):
        return Ienks(system, rng, spec)
    assert isinstance(spec, specs.KalmanSmoother)
    return KalmanSmoother(system, rng, spec)
