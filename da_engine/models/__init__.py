"""The models, built from their specs."""

from collections.abc import Iterable

from da_engine.models import coupled, logistic, lorenz63, lorenz96, oscillator
from da_engine.models.advection import Advection
from da_engine.models.base import Model
from da_engine.models.kernels import kernels_of
from da_engine.models.linear import LinearMap
from da_engine.models.qg.model import QuasiGeostrophic
from da_engine.models.runge_kutta import RungeKutta
from da_engine.models.two_scale import two_scale_kernels
from da_engine.spec import builtin_models
from da_engine.spec import models as specs
from da_engine.spec import qg as qg_specs

_KERNELS = {
    "oscillator": oscillator,
    "lorenz63": lorenz63,
    "lorenz96": lorenz96,
    "coupled": coupled,
    "logistic": logistic,
}


def build_model(spec: specs.ModelSpec, parameter_names: Iterable[str]) -> Model:
    match spec:
        case specs.Linear():
            return LinearMap(spec, list(parameter_names))
        case builtin_models.Advection():
            return Advection(spec.size, spec.dx, spec.dt)
        case builtin_models.Lorenz96TwoScale():
            return RungeKutta(two_scale_kernels(spec.fast), spec.dt, spec.integrator)
        case qg_specs.QuasiGeostrophic():
            return QuasiGeostrophic(spec.nx, spec.ny, spec.dx, spec.dt)
        case specs.Equations():
            # SymPy takes a second to import, and few runs need it.
            from da_engine.models.symbolic import compile_formulas

            integrator = (spec.integrator or "rk4") if spec.is_continuous else None
            return RungeKutta(compile_formulas(spec.formulas()), spec.dt, integrator)
        case specs.External():
            raise TypeError("an external model is given, not built")
        case _:
            module = _KERNELS[spec.kind]
            kernels = kernels_of(module.value, module.tangent, module.adjoint)
            return RungeKutta(kernels, spec.dt, getattr(spec, "integrator", None))
