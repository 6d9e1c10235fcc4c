"""Whether a variational method suits its system. Nothing here is compiled or costly."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError, blaming, unknown_name
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.places import NO_GRID
from da_engine.geometry.space import Channel, Ring
from da_engine.spec.methods import FourDVar, VariationalSpec
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from da_engine.spec.variational import (
    SMALL_CONTROL,
    CarriedBackground,
    ClimatologicalBackground,
    FieldBackground,
    FixedBackground,
)

if TYPE_CHECKING:
    from da_engine.plan import Plan

DENSE_BACKGROUND = 2000
"""Up to this many variables, B may be a matrix."""


def check_combination(spec: SystemSpec, method: VariationalSpec) -> None:
    """Refuse what cannot work whatever the size of the state."""
    if isinstance(spec.model, External) and not isinstance(method.background, FixedBackground):
        raise InputError(
            "method.background",
            'must say how wrong the one forecast may be, as in {"kind": "fixed", "variance": 1, '
            '"correlation": {"kind": "soar", "length": 100}}',
        )
    if isinstance(spec.model, External) and spec.model_error:
        raise InputError("model_error", "has no effect: method.background is the forecast's error")
    if isinstance(method, FourDVar):
        _check_adjoint(spec)
    elif not isinstance(method.background, CarriedBackground):
        # A static B links nothing to the state, so only what a sensor reads can be learnt.
        remedy = "use 4dvar, an ensemble filter, or the method.background carried"
        if isinstance(spec.model, External):
            remedy = "use an ensemble filter"
        for entry, bias in enumerate(spec.bias):
            is_uncertain = np.any(bias.variance or bias.covariance or 0)
            if bias.enters in ("tendency", "state") and is_uncertain:
                raise InputError(
                    f"bias.{entry}.enters",
                    f"3dvar can learn only an output or sensor bias; for this one {remedy}",
                )


def check_sizes(plan: "Plan", method: VariationalSpec) -> None:
    """Refuse what cannot work with this size and layout of the state."""
    with blaming("method.background"):
        _check_background(plan, method)
    is_carried = isinstance(method.background, CarriedBackground)
    is_weak = isinstance(method, FourDVar) and method.constraint == "weak"
    controls, noise = plan.size, plan.step_noise.rank + plan.analysis_noise.rank
    if isinstance(method, FourDVar):
        _check_model_error(method, bool(noise))
        controls += method.window * noise if is_weak else 0
    elif not is_carried:
        _check_parameters_are_read(plan)
    for entry, bias in enumerate(plan.biases):
        if bias.noise.sd.any() and not bias.prior.sd.any() and not (is_carried or is_weak):
            raise InputError(
                f"bias.{entry}.variance",
                "is zero, so a static background would never let the bias move; give it one",
            )
    minimizer = method.minimizer.kind if method.minimizer else None
    if controls > SMALL_CONTROL and (is_carried or minimizer == "trust_region"):
        field, other = ("background", "fixed") if is_carried else ("minimizer", "lbfgs")
        raise InputError(
            f"method.{field}.kind",
            f"forms the Hessian, of at most {SMALL_CONTROL} control variables, and a window may "
            f"have {controls}; use {other}",
        )
    for term in plan.estimated:
        if np.isfinite(term.limits).any() and (
            is_carried or minimizer in ("incremental", "polak_ribiere")
        ):
            raise InputError(
                f"estimate.{term.name}",
                "lower and upper need a static background and the minimizer lbfgs or "
                "trust_region; or give it the transform logit",
            )


def refuse_twin_options(spec: SystemSpec) -> None:
    if getattr(spec.method, "twin_samples", None) is not None:
        raise InputError(
            "method.twin_samples", "has no effect without a truth: past windows are the sample"
        )


def field_errors(
    stated: FixedBackground, layout: Layout
) -> Iterator[tuple[Field, FixedBackground | FieldBackground, Floats]]:
    """Each field, what is stated of it, and its variance at every variable of the state."""
    for field in layout.fields:
        error = stated.fields.get(field.name, stated)
        if error.variance is None:
            raise InputError(f"fields.{field.name}", "is required, or else a variance for the rest")
        yield field, error, one_for_each(error.variance, layout.size, "variance")


def is_like_a_prior(stated: FixedBackground, layout: Layout) -> bool:
    """Whether B is made as any other uncertainty is, and not field by field."""
    if stated.fields or stated.vertical_length:
        return False
    correlation, is_periodic = stated.correlation, isinstance(layout.space, Ring | Channel)
    return not correlation or is_periodic or bool(correlation.between_levels)


def _check_adjoint(spec: SystemSpec) -> None:
    if spec.model.has_adjoint:
        return
    field, remedy = "method.kind", "the ensemble smoother ienks, or the filter etkf"
    if getattr(spec.model, "integrator", None) == "rk45":
        field, remedy = "model.integrator", f"rk4, or {remedy}"
    raise InputError(field, f"4dvar needs an adjoint, and this model has none; use {remedy}")


def _check_background(plan: "Plan", method: VariationalSpec) -> None:
    stated, layout = method.background, plan.layout
    if isinstance(stated, ClimatologicalBackground):
        if stated.correlation and layout.space is None:
            raise InputError("correlation", NO_GRID)
        shaped = FixedBackground(kind="fixed", variance=1, correlation=stated.correlation)
        if is_like_a_prior(shaped, layout):
            covariance_of(shaped, plan.n, layout)
        if not stated.correlation and plan.n > DENSE_BACKGROUND:
            raise InputError(
                "correlation", f"is required for more than {DENSE_BACKGROUND} variables"
            )
    elif isinstance(stated, FixedBackground) and is_like_a_prior(stated, layout):
        covariance_of(stated, plan.n, layout)
    elif isinstance(stated, FixedBackground):
        _check_fields(stated, layout)


def _check_fields(stated: FixedBackground, layout: Layout) -> None:
    if isinstance(layout.space, Channel):
        raise InputError(
            "fields" if stated.fields else "vertical_length",
            "would not keep the channel's walls; give variance and correlation, with "
            "correlation.between_levels",
        )
    names = [field.name for field in layout.fields]
    if unknown := stated.fields.keys() - names:
        raise InputError(f"fields.{min(unknown)}", unknown_name("field", min(unknown), names))
    with_length, with_levels = set(), set()
    for field, error, _ in field_errors(stated, layout):
        path = "" if error is stated else f"fields.{field.name}."
        if error.correlation and layout.space is None:
            raise InputError(f"{path}correlation", NO_GRID)
        if error.correlation and error.correlation.between_levels:
            raise InputError(
                f"{path}correlation.between_levels",
                "cannot go with fields or vertical_length; use vertical_length alone",
            )
        if error.vertical_length:
            with_length.add(path)
        if field.levels is not None:
            with_levels.add(path)
    if idle := with_length - with_levels:
        raise InputError(f"{min(idle)}vertical_length", "has no effect: there are no levels")


def _check_model_error(method: FourDVar, has_noise: bool) -> None:
    if method.constraint == "weak" and not has_noise:
        raise InputError("method.constraint", "weak has no effect without model_error; give one")
    if method.observation_error.startswith("combined") and not has_noise:
        raise InputError(
            "method.observation_error",
            f"{method.observation_error} has no effect without model_error; give one, or use "
            "estimated, which needs none",
        )
    if isinstance(method.background, CarriedBackground) and (
        method.estimates_errors or (has_noise and method.constraint == "strong")
    ):
        raise InputError(
            "method.background.kind",
            "carried would leave the model's error out of B; use it with the constraint weak",
        )


def _check_parameters_are_read(plan: "Plan") -> None:
    for term in plan.model_parameters:
        if not plan.sensors.formulas.reads_parameter(term.slot):
            raise InputError(
                f"estimate.{term.name}",
                "3dvar can learn only a parameter of an expression sensor; use 4dvar or an "
                "ensemble filter",
            )
