"""Which parts of a system can go together."""

from typing import TYPE_CHECKING

from da_engine.core.errors import InputError, unknown_name
from da_engine.geometry.layout import Layout
from da_engine.geometry.places import NO_GRID
from da_engine.plan.memory import PREFIX
from da_engine.plan.stations import obstacle
from da_engine.plan.variational import check_combination, check_sizes
from da_engine.spec.ensemble import Localization
from da_engine.spec.methods import (
    INFLATION_FACTOR,
    MAX_KALMAN_SIZE,
    EnsembleMethodSpec,
    FourDVar,
    ThreeDVar,
    VariationalSpec,
    kinds_that,
)
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from da_engine.spec.variational import CarriedBackground

if TYPE_CHECKING:
    from da_engine.plan import Plan

MAX_ENSEMBLE_VALUES = 10**9


def check_compatibility(spec: SystemSpec) -> None:
    """Refuse what the spec alone shows cannot work."""
    if isinstance(spec.model, External):
        _check_external(spec)
    else:
        _check_built_in(spec)
    names = {*spec.estimate, INFLATION_FACTOR}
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
    _check_stages(spec)
    if isinstance(spec.method, VariationalSpec):
        check_combination(spec, spec.method)
    _check_memory(spec)
    _check_estimates(spec)


def check_resolved(plan: "Plan") -> None:
    """Refuse what cannot work with this layout, these sensors and these sizes."""
    method = plan.spec.method
    if localization := getattr(method, "localization", None):
        _check_localization(localization, plan.layout)
    if isinstance(method, VariationalSpec):
        check_sizes(plan, method)
    if method.keeps_covariance and plan.size > MAX_KALMAN_SIZE and not plan.stations:
        tie = obstacle(plan) or "over 128 columns at a station, or 256 shared ones"
        raise InputError(
            "method.kind",
            f"{method.kind} keeps a full covariance, of at most {MAX_KALMAN_SIZE} variables; "
            f"for {plan.size} use letkf, enkf or enks. Independent stations may be more, but not "
            f"with {tie}",
        )
    if plan.copies * (method.ensemble_size or 1) * plan.size > MAX_ENSEMBLE_VALUES:
        raise InputError(
            "method.members",
            f"the ensemble would hold more than {MAX_ENSEMBLE_VALUES:,} values; use fewer",
        )
    if (control := plan.spec.quality_control) and control.ranges:
        known = plan.sensors.numbers | dict.fromkeys(field.name for field in plan.layout.fields)
        for name in control.ranges:
            if name not in known:
                reason = unknown_name("sensor or field", name, known)
                raise InputError(f"quality_control.ranges.{name}", reason)


def _check_localization(localization: Localization, layout: Layout) -> None:
    if layout.space is None:
        raise InputError("method.localization", NO_GRID)
    if localization.vertical_radius and all(field.levels is None for field in layout.fields):
        raise InputError(
            "method.localization.vertical_radius", "has no effect: no field has levels"
        )


def _check_memory(spec: SystemSpec) -> None:
    if not (spec.model_error and spec.model_error.memory):
        return
    method = spec.method
    if isinstance(method, ThreeDVar) and not isinstance(method.background, CarriedBackground):
        raise InputError(
            "model_error.memory",
            "has no effect beside a static background; use a filter, weak 4dvar, or the "
            "method.background carried",
        )
    if (
        isinstance(method, FourDVar)
        and method.constraint == "strong"
        and not method.observation_error.startswith("combined")
    ):
        raise InputError(
            "model_error.memory",
            "has no effect unless method.constraint is weak, or observation_error is combined",
        )


def _check_estimates(spec: SystemSpec) -> None:
    other_settings = tuple(f"{field}." for field in SystemSpec.model_fields if field != "model")
    for name, estimate in spec.estimate.items():
        if not name.startswith(PREFIX):
            if name.startswith(other_settings) and name not in spec.model.parameters:
                raise InputError(
                    f"estimate.{name}",
                    "is neither a model parameter nor a setting of model_error.memory; fit it by "
                    "a tuning, or compare its values by a sweep",
                )
            if estimate.by == "likelihood" or estimate.nodes:
                raise InputError(
                    f"estimate.{name}.{'nodes' if estimate.nodes else 'by'}",
                    "only a setting of model_error.memory is estimated by likelihood; use "
                    "augmentation, or fit this one by a tuning",
                )
        elif not (spec.model_error and spec.model_error.memory):
            raise InputError(
                f"estimate.{name}",
                'needs a model_error that has a memory, such as {"kind": "exponential", '
                '"timescale": 1}',
            )
        elif estimate.by != "augmentation":
            if isinstance(spec.model, External):
                raise InputError(
                    f"estimate.{name}.by",
                    "likelihood has to run the model at several values; for an external model "
                    "use augmentation",
                )
            if any(bias.separate for bias in spec.bias):
                raise InputError(
                    f"estimate.{name}.by",
                    "likelihood cannot go with a separate bias; give the bias a variance",
                )


def _check_stages(spec: SystemSpec) -> None:
    """Check any separate or raw bias, which gives the analysis a second stage."""
    staged = {
        f"bias.{entry}.{'separate' if bias.separate else 'forecast_covariance'}": bias
        for entry, bias in enumerate(spec.bias)
        if bias.separate or bias.forecast_covariance == "raw"
    }
    if staged and not spec.method.takes_staged_bias:
        filters = kinds_that(lambda method: method.takes_staged_bias)
        raise InputError(next(iter(staged)), f"needs a filter ({filters}), not {spec.method.kind}")
    if len(staged) > 1 and any(bias.separate for bias in staged.values()):
        raise InputError(
            list(staged)[1],
            "a separate term must be the only one that is separate or raw; give the others a "
            "variance and leave out forecast_covariance",
        )


def _check_external(spec: SystemSpec) -> None:
    if not spec.method.takes_forecasts:
        raise InputError(
            "method.kind",
            f"{spec.method.kind} has to run the model itself; for an external model use one of "
            + kinds_that(lambda method: method.takes_forecasts),
        )
    if spec.prior:
        raise InputError("prior", "has no effect: an external model's forecast is its prior")
    for name, estimate in spec.estimate.items():
        has_value = name in spec.model.parameters or name.startswith(PREFIX)
        if estimate.mean is None and not has_value:
            raise InputError(f"estimate.{name}.mean", "is required for an external model")


def _check_built_in(spec: SystemSpec) -> None:
    if spec.prior is None:
        raise InputError("prior", "is required: give a mean and a variance")
    if isinstance(spec.method, EnsembleMethodSpec) and spec.method.members is None:
        raise InputError("method.members", "is required: the size of the ensemble, at least 2")
