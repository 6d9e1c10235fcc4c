"""Which columns of the prior are diffuse: as wide as can be, and kept apart from the covariance."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.spec.methods import kinds_that

if TYPE_CHECKING:
    from da_engine.plan import Plan

MAX_DIFFUSE = 1000
_VAGUE = 1e16
"""Beyond this ratio to the sensors' variances, a prior's would swamp the digits of the others."""


class Diffuse(NamedTuple):
    columns: Ints
    sd: Floats
    """One if the variance is infinite; otherwise the stated sd, which is as good as infinite."""
    is_infinite: bool


def diffuse_of(plan: "Plan") -> Diffuse | None:
    """What `prior.diffuse` names, or else the columns whose variance is too wide to carry."""
    spec = plan.spec
    stated = spec.prior.diffuse if spec.prior else False
    is_staged = any(bias.separate or bias.forecast_covariance == "raw" for bias in spec.bias)
    if not stated:
        return _vague(plan) if spec.method.keeps_covariance and not is_staged else None
    if not spec.method.keeps_covariance:
        methods = kinds_that(lambda method: method.keeps_covariance)
        reason = f"needs an exact covariance ({methods}); for {spec.method.kind}, give a variance"
        raise InputError("prior.diffuse", reason)
    if is_staged:
        raise InputError("prior.diffuse", "cannot go with a separate or raw bias; give a variance")
    columns = np.arange(plan.n)
    if stated is not True:
        columns = np.array([plan.variables.index(name, "prior.diffuse") for name in stated])
    if len(columns) > MAX_DIFFUSE:
        raise InputError("prior.diffuse", f"takes at most {MAX_DIFFUSE:,} variables; list fewer")
    return Diffuse(columns, np.ones(len(columns)), True)


def _vague(plan: "Plan") -> Diffuse | None:
    variances = np.zeros(plan.size)
    for block, covariance in plan.prior.sources:
        variances[block] = 0 if covariance.correlation else covariance.variances
    # A prior of ordinary size beside a nearly exact sensor still says something.
    error = plan.sensors.variance.max(initial=1.0)
    columns = np.flatnonzero(variances / _VAGUE >= error)
    # A single column has no others to swamp.
    if plan.size == 1 or not 0 < len(columns) <= MAX_DIFFUSE:
        return None
    return Diffuse(columns, np.sqrt(variances[columns]), False)
