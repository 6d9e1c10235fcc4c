"""Naming the terms that a model's equations lack.

Each monomial is tried alone in each equation, with an estimated coefficient, and ranked by the
likelihood. The best is kept and the rest are tried again. That only proposes: with few variables
observed it often names a term that is not there, so forecasts have to confirm it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice
from math import log

import numpy as np

from da_engine.core.arrays import number
from da_engine.plan import Plan
from da_engine.results.improved import MissingTerm
from da_engine.workflows.improve.likelihood import Fit, Likelihood
from da_engine.workflows.improve.move import (
    Amounts,
    Move,
    Settings,
    listed,
    model_entry,
    tidy,
    with_biases,
)
from da_engine.workflows.improve.runs import Runs
from da_engine.workflows.improve.scales import Scales

_MOST_CANDIDATES, _MOST_PICKS, _MOST_LISTED = 400, 3, 10
_WIDTH = 10
"""A term's prior variance, beside that which would explain the errors. A filter hides a part."""


@dataclass(frozen=True)
class _Term:
    variable: str
    text: str
    scale: float
    """The monomial's root mean square."""
    variance: float
    """Of the standardised coefficient."""


class Ranking:
    """The candidates of one system. What it has found stands, even if the time runs out."""

    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._passes: list[list[tuple[_Term, Fit, float]]] = []
        self._picks: list[_Term] = []

    def rank(self, scales: Scales) -> None:
        likelihood = Likelihood(self._runs, scales)
        candidates = list(islice(_candidates(self._runs, scales), _MOST_CANDIDATES))
        best = likelihood.without_terms()
        while best and len(self._picks) < _MOST_PICKS:
            self._passes.append(tried := [])
            for term in (each for each in candidates if each not in self._picks):
                settings = _settings(self._runs.own, [*self._picks, term], 1)
                if fit := likelihood.best(settings, best.rung):
                    tried.append((term, fit, fit.log_likelihood - best.log_likelihood))
                    tried.sort(key=lambda each: -each[2])
            if not tried or tried[0][2] < log(len(candidates)) + 3:
                return
            self._picks.append(tried[0][0])
            best = tried[0][1]

    def listed(self, accepted: Sequence[tuple[str, str]]) -> list[MissingTerm]:
        """The picks, and then the best of the others as each did alone."""
        places = [(tried, 0) for tried in self._passes[: len(self._picks)]]
        for tried in self._passes[:1]:
            places += [(tried, k) for k, each in enumerate(tried) if each[0] not in self._picks]
        found = []
        for tried, place in places[:_MOST_LISTED]:
            term, fit, gain = tried[place]
            found.append(
                MissingTerm(
                    variable=term.variable,
                    term=term.text,
                    coefficient=number(fit.coefficient),
                    sd=number(fit.sd),
                    log_likelihood_gain=gain,
                    margin=gain - tried[place == 0][2] if len(tried) > 1 else None,
                    accepted=(term.variable, term.text) in accepted,
                )
            )
        return found

    def moves(self, plan: Plan, accepted: Sequence[tuple[str, str]]) -> Iterator[Move]:
        """Add the first pick that is left, the first two, and so on."""
        left = [term for term in self._picks if (term.variable, term.text) not in accepted]
        return (_move(plan, left[: count + 1]) for count in range(len(left)))


def _move(plan: Plan, terms: list[_Term]) -> Move:
    parts = [
        f"{'a constant' if term.text == '1' else f'a term in {term.text}'} to the equation of "
        + term.variable
        for term in terms
    ]
    words = f"Add {listed(parts)}, and learn the coefficient{'s' * (len(terms) > 1)}."

    def make(amounts: Amounts) -> tuple[str, Settings]:
        return words, _settings(plan, terms, amounts["variance"])

    return Move(make, [{"variance": 1}], tuple((term.variable, term.text) for term in terms))


def _settings(plan: Plan, terms: list[_Term], factor: float) -> Settings:
    """A bias for each term, so that each can be read, and later dropped, on its own."""
    biases = [
        {
            "name": "missing_term",
            "enters": model_entry(plan, 1)[0],
            "shape": {
                "kind": "expressions",
                "expressions": {term.variable: [term.text]},
                "scale": term.scale,
            },
            "variance": tidy(term.variance * factor),
        }
        for term in terms
    ]
    return with_biases(plan, *biases)


def _candidates(runs: Runs, scales: Scales) -> Iterator[_Term]:
    """The monomials of the variables and inputs, by rising degree, in each equation."""
    plan, rows = runs.own, runs.rows
    variables = list(plan.variables)
    factors = dict(zip(variables, scales.analyses.T, strict=True))
    for place, name in enumerate(plan.inputs, len(plan.sensors)):
        if len(values := rows.value[(rows.sensor == place) & ~rows.is_missing]):
            factors[name] = np.sqrt(np.mean(values**2, keepdims=True))
    sizes = np.broadcast_to(scales.variables, plan.n) * model_entry(plan, runs.split.interval)[1]
    for degree in range(3):
        for names in combinations_with_replacement(factors, degree):
            product = np.ones(1)
            for name in names:
                product = product * factors[name]
            is_square = degree == 2 and names[0] == names[1]
            text = f"{names[0]}**2" if is_square else "*".join(names) or "1"
            if scale := tidy(np.sqrt(np.mean(product**2))):
                for variable, size in zip(variables, sizes.tolist(), strict=True):
                    yield _Term(variable, text, scale, _WIDTH * size)
