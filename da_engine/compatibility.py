"""Which parts of a system can go together, whatever its size."""

from da_engine.errors import InputError
from da_engine.spec.methods import EnsembleMethodSpec
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec


def check_compatibility(spec: SystemSpec) -> None:
    if isinstance(spec.model, External):
        _check_external(spec)
    else:
        _check_built_in(spec)
    names = set(spec.estimate)
    for entry, bias in enumerate(spec.bias):
        if bias.name in names:
            raise InputError(f"bias.{entry}.name", f"{bias.name!r} is taken by another estimate")
        names.add(bias.name)
        if bias.enters == "tendency" and not spec.model.is_continuous:
            why = "runs elsewhere" if isinstance(spec.model, External) else "is a map"
            raise InputError(
                f"bias.{entry}.enters",
                f"this model {why}, so there is no tendency to add to; use state, which is "
                "added after each step",
            )
    if sum(bias.separate is not None for bias in spec.bias) > 1:
        raise InputError("bias", "only one term can be separate; give the others a variance")


def _check_external(spec: SystemSpec) -> None:
    if not spec.method.takes_forecasts:
        raise InputError(
            "method.kind",
            f"{spec.method.kind} has to run the model itself; for an external model use etkf, "
            "letkf or enkf",
        )
    if spec.prior:
        raise InputError("prior", "has no effect: an external model's forecast is its prior")
    for name, estimate in spec.estimate.items():
        if estimate.mean is None and name not in spec.model.parameters:
            raise InputError(f"estimate.{name}.mean", "is required for an external model")


def _check_built_in(spec: SystemSpec) -> None:
    if spec.prior is None:
        raise InputError("prior", "is required: give a mean and a variance")
    if isinstance(spec.method, EnsembleMethodSpec) and spec.method.members is None:
        raise InputError("method.members", "is required: the size of the ensemble, at least 2")
