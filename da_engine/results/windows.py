"""What a variational method reports of each window, and summaries that can be added up."""

from collections.abc import Sequence
from typing import Literal, TypeVar

from scipy.special import chdtr

from da_engine.core.arrays import Number, number
from da_engine.core.document import Document

_SIGNIFICANCE = 0.01


class CostTerms(Document):
    """The cost's terms at its minimum. With a right spec they sum to half the observation count."""

    background: Number
    """Of the state, and of any biases and parameters."""
    model_error: Number
    """Zero unless the constraint is weak."""
    observations: Number
    """Of the observations, as weighed."""


class Relation(Document):
    """A mean over the observations, each product divided by that observation's stated variance."""

    sampled: Number
    """What was found."""
    expected: Number
    """If B, R and Q are as stated. Null where the window is too large to work it out."""
    expected_without_model_error: Number
    """The form of Desroziers et al. (2005), which takes the model to be perfect."""


class Consistency(Document):
    """Products of the differences between observations (o), background (b) and analysis (a)."""

    innovation: Relation
    """(o - b)(o - b)"""
    background: Relation
    """(a - b)(o - b)"""
    observation: Relation
    """(o - a)(o - b)"""
    analysis: Relation
    """(a - b)(o - a)"""


class InnovationBudget(Document):
    """Sums over the observations, each term divided by that observation's stated variance."""

    sampled: Number
    """Of the squared innovations."""
    without_model_error: Number
    """What R and B explain."""
    model_error: Number
    """What Q explains."""
    variance: Number
    """Of `sampled`, if all three are right."""


class WindowReport(Document):
    """One analysis by a variational method."""

    start: int
    """The step whose state is the control."""
    last: int
    """The last observed step. Until that is the window's end, the analysis is provisional."""
    observations: int
    """Those that passed their checks."""
    minimizer: str
    """The kind that was used."""
    iterations: int
    converged: bool
    initial_cost: Number
    """At the background."""
    cost: CostTerms
    consistency: Consistency
    budget: InnovationBudget


class ModelErrorCheck(Document):
    """Whether Q has the right size, given that B and R do (Howes 2016, 6.1.2)."""

    factor: float
    """What Q should be multiplied by to explain the innovations."""
    sd: float
    """Of `factor`, if the stated Q is right."""
    verdict: Literal["consistent", "too_small", "too_large"]
    """At the 1% level."""


class WindowSummary(Document):
    """Iterations and costs are means over the windows; `consistency` is over the observations."""

    windows: int
    not_converged: int
    """Windows in which the minimiser stopped short of its tolerance."""
    observations: int
    """In all the windows."""
    iterations: float
    initial_cost: Number
    """At the background."""
    cost: CostTerms
    consistency: Consistency
    budget: InnovationBudget
    model_error: ModelErrorCheck | None
    """Null unless the system has model error."""


def summarise(parts: Sequence[WindowReport | WindowSummary | None]) -> WindowSummary | None:
    """Pool windows and earlier summaries, so that a running summary costs nothing to keep."""
    present = [part for part in parts if part]
    if not present:
        return None
    windows = [part.windows if isinstance(part, WindowSummary) else 1 for part in present]
    observations = sum(part.observations for part in present)
    by_window = [count / sum(windows) for count in windows]
    by_observation = [part.observations / observations for part in present]
    budget = _combined([part.budget for part in present], [1.0] * len(present))
    return WindowSummary(
        windows=sum(windows),
        not_converged=sum(
            part.not_converged if isinstance(part, WindowSummary) else not part.converged
            for part in present
        ),
        observations=observations,
        iterations=_weighted_sum([part.iterations for part in present], by_window) or 0.0,
        initial_cost=_weighted_sum([part.initial_cost for part in present], by_window),
        cost=_combined([part.cost for part in present], by_window),
        consistency=_combined([part.consistency for part in present], by_observation),
        budget=budget,
        model_error=_check(budget),
    )


def _check(budget: InnovationBudget) -> ModelErrorCheck | None:
    sampled, rest, share = budget.sampled, budget.without_model_error, budget.model_error
    if sampled is None or rest is None or not share or not budget.variance:
        return None
    # A chi-squared with the same mean and variance (Satterthwaite 1946).
    scale = budget.variance / (2 * (rest + share))
    below = chdtr((rest + share) / scale, sampled / scale)
    is_rare = min(below, 1 - below) < _SIGNIFICANCE / 2
    return ModelErrorCheck(
        factor=(sampled - rest) / share,
        sd=budget.variance**0.5 / share,
        verdict="consistent" if not is_rare else "too_large" if below < 0.5 else "too_small",
    )


_Numbers = TypeVar("_Numbers", bound=Document)


def _combined(parts: Sequence[_Numbers], weights: Sequence[float]) -> _Numbers:
    """The weighted sum of each field, however deeply it is nested."""
    fields: dict[str, Document | Number] = {}
    for name, first in parts[0]:
        add = _combined if isinstance(first, Document) else _weighted_sum
        fields[name] = add([getattr(part, name) for part in parts], weights)
    return type(parts[0])(**fields)


def _weighted_sum(values: Sequence[Number], weights: Sequence[float]) -> Number:
    if any(value is None for value in values):
        return None
    return number(sum((value or 0) * weight for value, weight in zip(values, weights, strict=True)))
