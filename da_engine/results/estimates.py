"""Biases, parameters and any adaptive inflation factor, as they are reported."""

from typing import Annotated

import numpy as np
from pydantic import Field

from da_engine.core.arrays import Floats, Number, listed
from da_engine.core.document import Document
from da_engine.plan import Plan
from da_engine.plan.learned import LearnedTerm, by_groups
from da_engine.plan.regression import RegressionTerm
from da_engine.results.equations import equation_of
from da_engine.spec.methods import INFLATION_FACTOR

Equation = Annotated[
    dict[str, str] | None,
    Field(
        exclude_if=lambda equation: equation is None,
        description="Only for a polynomial or expressions: the formula of what the mean adds, by "
        "variable. A polynomial that many variables share is given once, for `x[i]`.",
    ),
]


class Moments(Document):
    """An estimated bias or setting, with a number for each of its components."""

    mean: list[Number]
    """In natural units."""
    sd: list[Number]
    """Null where the method keeps no measure of the error."""
    equation: Equation = None


def estimates_in(plan: Plan, mean: Floats, variance: Floats) -> dict[str, Moments]:
    """The estimates by name, from the mean and variance (q,) of one report."""
    sd = report_sd(plan, variance)
    return {
        name: Moments(
            mean=listed(mean[columns]),
            sd=listed(sd[columns]),
            equation=equation_of(plan, name, mean[columns]),
        )
        for name, columns in plan.estimate_slices.items()
    }


def prior_report(plan: Plan) -> tuple[Floats, Floats]:
    """The mean and variance (q,) of a report before any analysis. No model has to be built."""
    mean, variance = plan.prior_mean[: plan.n], plan.prior.sources[0][1].variances
    if plan.diffuse and plan.diffuse.is_infinite:
        variance = np.where(np.isin(np.arange(plan.n), plan.diffuse.columns), np.nan, variance)
    means, variances = list[Floats](), list[Floats]()
    for bias in plan.biases:
        if isinstance(bias, RegressionTerm):
            means.append(bias.in_own_units(bias.mean, bias.scale))
            variances.append(bias.in_own_units(bias.prior.sd, bias.scale) ** 2)
            continue
        if isinstance(bias, LearnedTerm):
            own = bias.to_own_units(bias.stated)
            means.append(by_groups(bias.mean[None], own)[0])
            variances.append(_own_variances(bias, own))
            if bias.spec.enters == "output":
                added = _added_at_start(plan, bias)
                mean, variance = mean + added[0], variance + added[1]
            continue
        means.append(bias.mean)
        variances.append(bias.prior.variances)
        if bias.spec.enters != "output":
            continue
        mean = mean + bias.expand(bias.mean[None])[0]
        if bias.patterns is None:
            variance = variance + bias.expand(bias.prior.variances[None])[0]
        else:
            patterns = bias.expand(np.eye(len(bias.mean))).T
            variance = variance + (bias.prior.multiply(patterns) * patterns).sum(axis=1)
    for term in (*plan.estimated, *plan.weighed):
        means.append(term.natural(term.mean))
        variances.append(term.prior.variances * term.slope(term.mean) ** 2)
    if plan.adapts_inflation:
        means.append(np.array([plan.inflation_factor]))
        variances.append(np.zeros(1))
    return np.hstack([mean, *means]), np.hstack([variance, *variances])


def _own_variances(term: LearnedTerm, own: Floats) -> Floats:
    if term.prior.correlation:
        return np.asarray((by_groups(term.prior.color(np.eye(len(term.mean))), own) ** 2).sum(0))
    return np.asarray(by_groups(term.prior.variances[None], own**2)[0])


def _added_at_start(plan: Plan, term: LearnedTerm) -> tuple[Floats, Floats]:
    """The term's mean at the prior's, and the variance that its coefficients give it there."""
    known = np.array([*plan.parameters.values(), *plan.inputs.values()])
    x, time = plan.prior_mean[: plan.n], plan.spec.clock.model_start
    patterns = term.patterns_at(x, known, time, term.stated)
    if term.prior.correlation:
        rows = patterns.T.toarray()
        return term.mean @ patterns, (term.prior.multiply(rows) * rows).sum(axis=1)
    variances = term.prior.variances * (not term.finds_frame)
    return term.mean @ patterns, variances @ patterns.power(2)


def report_sd(plan: Plan, variance: Floats) -> Floats:
    """The sds of reports, from their variances (..., q). NaN where there is no error bar."""
    sd = np.sqrt(variance)
    for bias in plan.biases:
        if bias.spec.separate:
            sd[..., plan.estimate_slices[bias.name]] = np.nan
    if plan.adapts_inflation:
        sd[..., plan.estimate_slices[INFLATION_FACTOR]] = np.nan
    return sd
