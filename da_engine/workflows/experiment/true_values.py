"""What a run's biases and parameters should come to, where its truth says."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.plan.learned import LearnedTerm, by_groups
from da_engine.plan.memory import PREFIX, settings_of
from da_engine.plan.terms import BiasTerm
from da_engine.plan.twin import Twin
from da_engine.workflows.experiment.truth import TrueRun


def true_values(plan: Plan, twin: Twin, truth: TrueRun) -> Floats:
    """The true value of each column of a report; NaN for the variables, and where unknown."""
    slices = plan.estimate_slices
    values = np.full(plan.report_size, np.nan)
    drawn = {name.removeprefix("model.parameters."): value for name, value in truth.drawn.items()}
    if plan.spec.model.kind == twin.plan.spec.model.kind:
        for term in plan.model_parameters:
            name = list(plan.parameters)[term.slot]
            values[slices[term.name]] = (twin.plan.parameters | drawn).get(name, np.nan)
    error = twin.truth.model_error
    if error and error.memory and twin.substeps == 1:
        stated = {PREFIX + name: value for name, value in settings_of(error.memory).items()}
        for name in stated.keys() & slices.keys():
            values[slices[name]] = truth.drawn.get(name, stated[name])
    for bias in plan.biases:
        values[slices[bias.name]] = _true_bias(bias, plan, twin)
    return values


def _true_bias(bias: BiasTerm, plan: Plan, twin: Twin) -> Floats | float:
    enters, dt = bias.spec.enters, plan.spec.model.dt
    # To first order in dt, a bias in the tendency is one in the state after each step.
    scales = {
        "state": {"state": twin.substeps, "tendency": dt},
        "tendency": {"tendency": 1, "state": twin.substeps / dt},
    }.get(enters, {enters: 1})
    stated = [term for term in twin.plan.biases if term.spec.enters in scales]
    is_shared = sum(term.spec.enters in scales for term in plan.biases) > 1
    if is_shared or any(term.spec.period for term in (bias, *stated)):
        return np.nan
    if not stated:
        return np.nan if twin.truth.bias or plan.spec.model != twin.plan.spec.model else 0.0
    if any(isinstance(term, LearnedTerm) for term in (bias, *stated)):
        return _true_coefficients(bias, stated, plan, twin)
    field = np.sum([scales[t.spec.enters] * t.expand(t.mean[None])[0] for t in stated], axis=0)
    if enters == "sensor":
        field = np.append(field[twin.sensors_of(plan)], np.nan)
    else:
        field = field[twin.variables_of(plan)]
    if bias.patterns is None:
        return np.asarray(field if bias.targets is None else field[bias.targets])
    # The weights that come nearest, if the patterns cannot make the whole field.
    known = np.isfinite(field)
    return np.asarray(np.linalg.lstsq(bias.patterns[:, known].T, field[known])[0], dtype=float)


def _true_coefficients(
    bias: BiasTerm, stated: list[BiasTerm], plan: Plan, twin: Twin
) -> Floats | float:
    """A learned term's coefficients, if the truth's one term is a sum of some of its summands."""
    true, *others = stated
    if others or not (isinstance(bias, LearnedTerm) and isinstance(true, LearnedTerm)):
        return np.nan
    if true.spec.enters != bias.spec.enters or (true.spec.enters == "state" and twin.substeps > 1):
        return np.nan
    ours, theirs = (
        {
            (variable, factor.replace(" ", "")): number
            for variable, summands in term.summands(variables).items()
            for number, factor in summands
        }
        for term, variables in ((bias, plan.variables), (true, twin.plan.variables))
    )
    if theirs.keys() - ours.keys():
        return np.nan
    own, values = by_groups(true.mean[None], true.to_own_units(true.stated))[0], 0 * bias.mean
    values[[ours[key] for key in theirs]] = own[list(theirs.values())]
    return values
