"""A learned term, written out as formulas."""

from collections.abc import Iterable, Sequence

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan import Plan

MAX_WRITTEN = 10_000
"""Summands in the equation of one term."""


def equation_of(plan: Plan, name: str, mean: Floats) -> dict[str, str] | None:
    """What the estimate adds to each variable, from its reported mean. None unless learned."""
    term = next((term for term in plan.learned if term.name == name), None)
    if term is None or len(mean) > MAX_WRITTEN or not np.isfinite(mean).all():
        return None
    coefficients, summands = mean.tolist(), term.summands(plan.variables)
    return {variable: written(own, coefficients) for variable, own in summands.items()}


def written(
    summands: Iterable[tuple[int, str]], coefficients: Sequence[float], digits: int | None = None
) -> str:
    """The sum, with every digit unless their number is given."""
    text = ""
    for number, factor in summands:
        if value := coefficients[number]:
            size = f"{abs(value):.{digits}g}" if digits else repr(abs(value))
            sign = (" - " if value < 0 else " + ") if text else "-" * (value < 0)
            text += sign + (size if factor == "1" else f"{size}*{factor}")
    return text or "0"
