"""The methods, built from their specs."""

import numpy as np

from da_engine.methods.base import Method
from da_engine.methods.ensemble import Enkf, Etkf
from da_engine.methods.filter import Filter, FreeRun
from da_engine.methods.kalman import KalmanFilter
from da_engine.methods.local import Letkf, LocalizedEnkf
from da_engine.methods.separate import SeparateBias
from da_engine.spec import methods as specs
from da_engine.system import System


def build_method(system: System, rng: np.random.Generator) -> Method:
    method = _filter(system, rng)
    for term in system.plan.biases:
        if term.spec.separate:
            return SeparateBias(method, term)
    return method


def _filter(system: System, rng: np.random.Generator) -> Filter:
    match spec := system.plan.spec.method:
        case specs.FreeRun():
            return FreeRun(system, rng, spec.members)
        case specs.KalmanFilter():
            return KalmanFilter(system, rng, spec)
        case specs.Enkf():
            return (LocalizedEnkf if spec.localization else Enkf)(system, rng, spec)
        case specs.Etkf():
            return Etkf(system, rng, spec)
        case specs.Letkf():
            return Letkf(system, rng, spec)
