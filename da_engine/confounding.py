"""Finds estimated quantities that the observations cannot tell apart.

Such quantities are strongly correlated in the posterior: a combination of them is known far better
than any one. A field takes part through its mean, and is also compared point by point.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import betainc

from da_engine.arrays import Floats
from da_engine.beliefs import Belief, Ensemble
from da_engine.findings import Finding
from da_engine.terms import BiasTerm, ParameterTerm, Term
from da_engine.views import Report

_FEW = 8
"""A quantity with up to this many components is examined component by component."""
_MOST_PARTNERS = 3
_TIGHT, _LOOSE = 0.002, 0.1
"""The share of a variance that its partners leave unexplained. Below `_TIGHT` it is confounded;
below `_LOOSE` it is if it also keeps `_UNLEARNT` of its prior standard deviation."""
_UNLEARNT = 0.25
_CHANCE = 1e-3
_REMEDY = (
    "Trust only that combination. To separate them, fix one (drop it, or give it a small "
    "variance), or add observations that respond to them differently."
)


@dataclass(frozen=True)
class _Quantity:
    name: str
    owner: str | None
    """The term that it belongs to; None for the state."""
    mean: Floats
    spread: Floats
    """(r, components)"""
    prior_sd: Floats

    @property
    def kept(self) -> Floats:
        """The share of the prior standard deviation that is left."""
        return np.asarray(np.linalg.norm(self.spread, axis=0) / self.prior_sd)


def confounding(belief: Belief) -> list[Finding]:
    plan = belief.system.plan
    terms = [term for term in plan.terms if term.block and term.name in plan.estimate_slices]
    if not terms:
        return []
    mean, spread = belief.spread(Report(belief.system))
    if not len(spread) or not np.isfinite(spread).all():
        return []
    freedom = len(spread) - 1 if isinstance(belief, Ensemble) else None
    quantities = [
        _Quantity(term.name, term.name, mean[at], spread[:, at], _prior_sd(term))
        for term in terms
        for at in [plan.estimate_slices[term.name]]
    ]
    scalars = [part for quantity in quantities for part in _scalars(quantity, None)]
    fields = [quantity for quantity in quantities if len(quantity.mean) > _FEW]
    if any(isinstance(term, BiasTerm) and term.spec.enters == "sensor" for term in terms):
        # A sensor's bias can also trade against the very state that the sensor reads.
        n = plan.n
        state = _Quantity("the state", None, mean[:n], spread[:, :n], np.full(n, np.inf))
        scalars += _scalars(state, list(plan.variables) if n <= _FEW else None)
    messages = dict(_among_scalars(scalars, freedom))
    messages |= dict(_between_fields(fields, freedom))
    return [Finding(code="confounded", message=f"{text} {_REMEDY}") for text in messages.values()]


def _prior_sd(term: Term) -> Floats:
    sd = term.prior.sd * (term.slope(term.mean) if isinstance(term, ParameterTerm) else 1)
    return np.where(sd > 0, sd, np.inf)


def _scalars(quantity: _Quantity, names: list[str] | None) -> Iterator[_Quantity]:
    name, owner, mean, spread, prior_sd = vars(quantity).values()
    if (size := len(mean)) > _FEW:
        of_mean = np.linalg.norm(prior_sd, axis=0, keepdims=True) / size
        averages = mean.mean(keepdims=True), spread.mean(axis=1, keepdims=True)
        yield _Quantity(f"mean({name})", owner, *averages, of_mean)
        return
    for i in range(size):
        label = names[i] if names else name if size == 1 else f"{name}[{i}]"
        yield _Quantity(label, owner, mean[[i]], spread[:, [i]], prior_sd[[i]])


def _among_scalars(
    scalars: list[_Quantity], freedom: int | None
) -> Iterator[tuple[frozenset[str | None], str]]:
    scalars = [scalar for scalar in scalars if scalar.spread.any()]
    if len(scalars) < 2:
        return
    A = np.hstack([scalar.spread for scalar in scalars])
    sd = np.linalg.norm(A, axis=0)
    C = (A / sd).T @ (A / sd)
    named: set[int] = set()
    for first, scalar in enumerate(scalars):
        group = [first]
        while scalar.owner and first not in named and len(group) < min(len(C), _MOST_PARTNERS + 1):
            others = [other for other in range(len(C)) if other not in group]
            left, partner = min((_unexplained(C, [*group, other]), other) for other in others)
            group.append(partner)
            members = [scalars[i] for i in group]
            against_state = any(member.owner is None for member in members)
            tries = len(C) ** len(group)
            if _trades_off(left, scalar.kept[0], against_state) and not _by_chance(
                left, len(group) - 1, freedom, tries
            ):
                named.update(group)
                owners = frozenset(member.owner for member in members)
                yield owners, _describe(members, C[np.ix_(group, group)], sd[group])


def _between_fields(
    fields: list[_Quantity], freedom: int | None
) -> Iterator[tuple[frozenset[str | None], str]]:
    for a, b in combinations(fields, 2):
        if len(a.mean) != len(b.mean):
            continue
        sd_a, sd_b = np.linalg.norm(a.spread, axis=0), np.linalg.norm(b.spread, axis=0)
        if not (both := sd_a * sd_b > 0).any():
            continue
        r = float(np.median((a.spread * b.spread).sum(axis=0)[both] / (sd_a * sd_b)[both]))
        kept = max(np.median(a.kept), np.median(b.kept))
        if _trades_off(1 - r**2, kept, False) and not _by_chance(1 - r**2, 1, freedom, 1):
            weight = -np.sign(r) * np.median(sd_a[both] / sd_b[both])
            yield (
                frozenset([a.owner, b.owner]),
                f"{a.name} and {b.name} trade off at each point (median correlation {r:.4f}): "
                f"the observations determine {_sum([a.name, b.name], np.array([1, weight]))}.",
            )


def _unexplained(C: Floats, group: list[int]) -> float:
    """1 - R^2 of the first of the group, regressed on the rest."""
    first, *rest = group
    weights = np.linalg.lstsq(C[np.ix_(rest, rest)], C[rest, first])[0]
    return max(float(1 - C[first, rest] @ weights), 0.0)


def _trades_off(unexplained: float, kept: float, against_state: bool) -> bool:
    return (unexplained < _TIGHT and not against_state) or (
        unexplained < _LOOSE and kept > _UNLEARNT
    )


def _by_chance(unexplained: float, partners: int, freedom: int | None, tries: int) -> bool:
    """Whether so few members could show that much correlation between independent quantities."""
    if freedom is None:
        return False
    if freedom <= partners:
        return True
    return bool(
        tries * betainc((freedom - partners) / 2, partners / 2, max(unexplained, 0)) > _CHANCE
    )


def _describe(members: list[_Quantity], C: Floats, sd: Floats) -> str:
    values, vectors = np.linalg.eigh(C)
    weights = vectors[:, 0] / sd
    scale, names = weights[0], [member.name for member in members]
    value = weights @ np.concatenate([member.mean for member in members]) / scale
    error = np.sqrt(max(values[0], 0)) / abs(scale)
    alone = ", ".join(
        f"{m.name} = {m.mean[0]:.4g} ± {s:.2g}" for m, s in zip(members, sd, strict=True)
    )
    correlation = f"; correlation {C[0, 1]:.4f}" if len(members) == 2 else ""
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
