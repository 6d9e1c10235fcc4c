"""A kind of change to a system, whose sizes are left to the search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from da_engine.plan import Plan

MOST_COLUMNS = 150
"""That a term may add for each sensor or variable. One slow candidate could use up the time."""

Amounts = Mapping[str, float]
"""Positive numbers, which the search multiplies and divides."""
Settings = dict[str, Any]
"""Values, by their paths in the spec."""


@dataclass(frozen=True, eq=False)
class Move:
    make: Callable[[Amounts], tuple[str, Settings]]
    """Gives the change in words, and as settings."""
    starts: Sequence[Amounts] = ({},)
    terms: tuple[tuple[str, str], ...] = ()
    """The missing terms that it adds: each a variable and a monomial."""


def tidy(values: ArrayLike) -> Any:
    """A number or a list, to two digits: the search is no finer, and people read the spec."""
    array = np.asarray(values, dtype=float)
    if array.ndim and array.size > 1:
        return [tidy(each) for each in array]
    return float(f"{array.item():.2g}")


def shown(values: ArrayLike) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def listed(names: Sequence[str]) -> str:
    if len(names) > 4:
        return f"{', '.join(names[:3])} and {len(names) - 3} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def stated(plan: Plan, field: str, default: Any = None) -> Any:
    """A field of the spec, as it was posted."""
    return plan.spec.model_dump(mode="json", exclude_unset=True, include={field}).get(
        field, default
    )


def with_biases(plan: Plan, *added: Settings) -> Settings:
    """The settings that add biases, each under a name that is still free."""
    biases = stated(plan, "bias", [])
    for bias in added:
        taken = {each["name"] for each in biases} | plan.spec.estimate.keys()
        names = (bias["name"], *(f"{bias['name']}_{k}" for k in range(2, len(taken) + 2)))
        biases.append(bias | {"name": next(name for name in names if name not in taken)})
    return {"bias": biases}


def model_entry(plan: Plan, interval: int) -> tuple[str, float]:
    """Where a bias of the model enters, and what turns the variance of a forecast's error into
    that of a bias which would cause it within one interval."""
    if plan.spec.model.is_continuous:
        return "tendency", (interval * plan.spec.model.dt) ** -2
    return "state", float(interval) ** -2
