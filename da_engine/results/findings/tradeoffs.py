"""Finds the few quantities that between them explain nearly all the variance of another."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc

from da_engine.core.arrays import Floats, Mask

_MOST_PARTNERS = 12
_CHANCE = 1e-3


def forward_selection(A: Floats, first: int, allowed: Mask) -> Iterator[tuple[list[int], float]]:
    """Growing groups that start with `first`, each with the share of its variance that is left.

    The columns of A have unit length, and A'A is their correlation. This is forward selection:
    each new partner is the allowed column that explains most of what the others left.
    """
    group, rest = [first], A.copy()
    while len(group) <= _MOST_PARTNERS:
        lengths = (rest * rest).sum(axis=0)
        usable = allowed & (lengths > 1e-12)
        usable[group] = False
        gains = np.where(usable, rest[:, first] @ rest, 0) ** 2 / np.maximum(lengths, 1e-12)
        partner = int(gains.argmax())
        if gains[partner] <= 1e-6 * lengths[first]:
            return
        rest -= np.outer(rest[:, partner], rest[:, partner] @ rest / lengths[partner])
        group = [*group, partner]
        yield group, float(rest[:, first] @ rest[:, first])


def backward_elimination(A: Floats, group: list[int], limit: float) -> list[int]:
    """Drop each partner without which the first still has less than `limit` left."""
    for partner in reversed(group[1:]):
        smaller = [column for column in group if column != partner]
        if len(smaller) > 1 and unexplained(A, smaller) < limit:
            group = smaller
    return group


def unexplained(A: Floats, group: list[int]) -> float:
    """1 - R^2 of the first of the group, regressed on the rest."""
    first, rest = A[:, group[0]], A[:, group[1:]]
    residual = first - rest @ np.linalg.lstsq(rest, first)[0]
    return float(residual @ residual)


def by_chance(left: float, partners: int, members: int | None, tries: float) -> bool:
    """Whether so few members could leave as little unexplained between independent quantities."""
    if members is None:
        return False
    if members - 1 <= partners:
        return True
    return bool(tries * betainc((members - 1 - partners) / 2, partners / 2, max(left, 0)) > _CHANCE)
