"""Finds estimated quantities that the observations cannot tell apart.

Such quantities are strongly correlated in the posterior: a combination of them is known far better
than any one. A field takes part through its mean, and is also compared point by point.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.plan import Plan
from da_engine.plan.terms import BiasTerm, ParameterTerm, Term
from da_engine.results.findings import Finding
from da_engine.results.findings.tradeoffs import backward_elimination, by_chance, forward_selection

_FEW, _MANY = 8, 100
"""Up to so many points of a field, or weights of a basis, are examined one by one."""
_TIGHT, _LOOSE = 0.002, 0.1
"""The share of a variance that its partners leave unexplained. Below `_TIGHT` it is confounded;
below `_LOOSE` it is if it also keeps `_UNLEARNT` of its prior standard deviation."""
_UNLEARNT = 0.25
_REMEDY = (
    "Trust only that combination. To separate them, fix one (drop it, or give it a small "
    "variance), or add observations that respond to them differently."
)

MeanAndRoot = tuple[Floats, Floats]
"""A mean (q,), and rows A (r, q) whose A'A is the covariance."""
_Found = Iterator[tuple[frozenset[Term | None], str]]


@dataclass(frozen=True)
class _Quantity:
    name: str
    term: Term | None
    """None for the model's own state."""
    mean: Floats
    spread: Floats
    """(r, components)"""
    prior_sd: Floats
    anchors: Ints

    @property
    def sd(self) -> Floats:
        return np.asarray(np.linalg.norm(self.spread, axis=0))

    @property
    def is_field(self) -> bool:
        return len(self.mean) > (_FEW if (self.anchors >= 0).any() else _MANY)

    @property
    def is_offset(self) -> bool:
        """Whether it is added to the state on the way to a sensor, and so can stand in for it."""
        return isinstance(self.term, BiasTerm) and self.term.spec.enters in ("output", "sensor")

    def part(self, at: Ints | list[int], name: str) -> "_Quantity":
        arrays = self.mean[at], self.spread[:, at], self.prior_sd[at], self.anchors[at]
        return _Quantity(name, self.term, *arrays)


def confounding(plan: Plan, report: MeanAndRoot, own: Callable[[], MeanAndRoot]) -> list[Finding]:
    """One finding for each set of terms that trade off.

    `report` is of all that is reported. `own` gives the model's variables, without any bias.
    Regressions and learned terms are left out: their summands often go together, which does a
    forecast no harm.
    """
    fitted = [*plan.regressions, *plan.learned]
    terms, (mean, spread) = [t for t in plan.terms if t.block and t not in fitted], report
    if not terms or not len(spread) or not np.isfinite(spread).all():
        return []
    members = len(spread) if plan.spec.method.has_ensemble else None
    quantities = []
    for term in terms:
        at = plan.estimate_slices[term.name]
        sd = term.prior.sd * (term.slope(term.mean) if isinstance(term, ParameterTerm) else 1)
        quantities.append(_Quantity(term.name, term, mean[at], spread[:, at], sd, term.anchors))
    scalars = [part for quantity in quantities for part in _scalars(quantity)]
    if any(quantity.is_offset for quantity in quantities):
        state = _Quantity("the model's state", None, *own(), np.zeros(plan.n), np.arange(plan.n))
        quantities.append(state)
        scalars += _scalars(state, list(plan.variables) if plan.n <= _FEW else None)
    messages = _once_for_each_set(_among_scalars(scalars, members))
    messages |= dict(_between_fields([q for q in quantities if q.is_field], members))
    return [Finding(code="confounded", message=f"{text} {_REMEDY}") for text in messages.values()]


def _scalars(quantity: _Quantity, names: list[str] | None = None) -> Iterator[_Quantity]:
    name, size = quantity.name, len(quantity.mean)
    if quantity.is_field:
        weights = np.full((1, size), 1 / size)
        prior = quantity.term.prior.multiply(weights) @ weights[0] if quantity.term else [0.0]
        yield replace(
            quantity.part([0], f"mean({name})"),
            mean=weights @ quantity.mean,
            spread=quantity.spread @ weights.T,
            prior_sd=np.sqrt(np.maximum(prior, 0)),
        )
        return
    for i in range(size):
        yield quantity.part([i], names[i] if names else name if size == 1 else f"{name}[{i}]")


def _limit(group: list[_Quantity], members: int | None) -> float:
    """The unexplained share below which the first of the group counts as confounded."""
    first, terms = group[0], {quantity.term for quantity in group}
    if (known := first.prior_sd > 0).any():
        kept = float(np.median(first.sd[known] / first.prior_sd[known]))
    else:
        # It began as known, so all its spread is from noise that nothing has taken back.
        kept = 1
    if kept > _UNLEARNT:
        return _LOOSE
    if None in terms:
        # A precise sensor always ties its bias to the state, however well both are known.
        return 0
    pits_a_bias = len(terms) == len(group) == 2 and any(isinstance(t, BiasTerm) for t in terms)
    # An ensemble loses spread by chance at every analysis, and that is no sign of learning.
    return _LOOSE if pits_a_bias and members else _TIGHT


def _among_scalars(scalars: list[_Quantity], members: int | None) -> _Found:
    scalars = [scalar for scalar in scalars if scalar.sd[0] > 1e-12 * abs(scalar.mean[0])]
    if len(scalars) < 2:
        return
    unit = np.hstack([scalar.spread / scalar.sd for scalar in scalars])
    A = np.asarray(np.linalg.qr(unit, mode="r"))
    is_term = np.array([scalar.term is not None for scalar in scalars])
    named: set[int] = set()
    for first in np.flatnonzero(is_term).tolist():
        if first in named:
            continue
        for group, left in forward_selection(A, first, is_term | scalars[first].is_offset):
            limit, partners = _limit([scalars[i] for i in group], members), len(group) - 1
            tries = len(scalars) * comb(len(scalars) - 1, partners)
            if left < limit and not by_chance(left, partners, members, tries):
                group = backward_elimination(A, group, limit)
                named.update(group)
                found = [scalars[i] for i in group]
                yield frozenset(one.term for one in found), _describe(found, A[:, group])
                break


def _between_fields(fields: list[_Quantity], members: int | None) -> _Found:
    for a, b in combinations(fields, 2):
        if b.term is None and not a.is_offset:
            continue
        shared, in_a, in_b = np.intersect1d(a.anchors, b.anchors, return_indices=True)
        both = (shared >= 0) & (a.sd[in_a] > 0) & (b.sd[in_b] > 0)
        if not both.any():
            continue
        a, b = a.part(in_a[both], a.name), b.part(in_b[both], b.name)
        r = float(np.median((a.spread * b.spread).sum(axis=0) / (a.sd * b.sd)))
        limit = max(_limit([a, b], members), _limit([b, a], members) if b.term else 0)
        if 1 - r**2 < limit and not by_chance(1 - r**2, 1, members, 1):
            weights = np.array([1, -np.sign(r) * np.median(a.sd / b.sd)])
            yield (
                frozenset([a.term, b.term]),
                f"{a.name} and {b.name} trade off at each point (median correlation {r:.4f}): "
                f"the observations determine {_sum([a.name, b.name], weights)}.",
            )


def _once_for_each_set(found: _Found) -> dict[frozenset[Term | None], str]:
    texts: dict[frozenset[Term | None], list[str]] = {}
    for terms, text in found:
        texts.setdefault(terms, []).append(text)
    more = "{} The same holds for {} more of their components."
    return {
        terms: more.format(first, len(rest)) if rest else first
        for terms, (first, *rest) in texts.items()
    }


def _describe(group: list[_Quantity], A: Floats) -> str:
    """Word the trade-off in a group. A holds the group's spreads, scaled to unit length."""
    C, sd = A.T @ A, np.concatenate([one.sd for one in group])
    values, vectors = np.linalg.eigh(C)
    weights = vectors[:, 0] / sd
    scale, names = weights[0], [one.name for one in group]
    value = weights @ np.concatenate([one.mean for one in group]) / scale
    error = np.sqrt(max(values[0], 0)) / abs(scale)
    alone = ", ".join(f"{one.name} = {one.mean[0]:.4g} ± {one.sd[0]:.2g}" for one in group)
    correlation = f"; correlation {C[0, 1]:.4f}" if len(group) == 2 else ""
    return (
        f"{', '.join(names[:-1])} and {names[-1]} cannot be told apart ({alone}{correlation}): "
        f"the observations determine {_sum(names, weights / scale)} = {value:.4g} ± {error:.2g}."
    )


def _sum(names: list[str], weights: Floats) -> str:
    text = names[0]
    for name, weight in zip(names[1:], weights[1:], strict=True):
        factor = f"{abs(weight):.3g} * "
        text += f" {'+' if weight > 0 else '-'} {'' if factor == '1 * ' else factor}{name}"
    return text
