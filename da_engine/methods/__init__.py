"""The methods, built from their specs."""

import numpy as np

from da_engine.methods.bank import Bank
from da_engine.methods.base import Method
from da_engine.methods.filters.base import Filter, FreeRun
from da_engine.methods.filters.ensemble import Enkf, Etkf
from da_engine.methods.filters.kalman import KalmanFilter
from da_engine.methods.filters.local import Letkf, LocalizedEnkf
from da_engine.methods.filters.separate import in_stages
from da_engine.methods.smoothers import build_smoother
from da_engine.methods.variational.method import Variational
from da_engine.spec import methods as specs
from da_engine.state.system import System

_FilterSpec = specs.FreeRun | specs.KalmanFilter | specs.Enkf | specs.Etkf | specs.Letkf


def build_method(system: System, rng: np.random.Generator) -> Method:
    return Bank(system, rng, _single) if system.plan.weighed else _single(system, rng)


def _single(system: System, rng: np.random.Generator) -> Method:
    spec = system.plan.spec.method
    if isinstance(spec, specs.ThreeDVar | specs.FourDVar):
        return Variational(system, rng, spec)
    if isinstance(spec, specs.SmootherSpec):
        return build_smoother(system, rng, spec)
    return in_stages(_filter(system, rng, spec))


def _filter(system: System, rng: np.random.Generator, spec: _FilterSpec) -> Filter:
    match spec:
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
