"""The array types that the engine passes around, and their form in JSON."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Number = float | None
"""As in JSON: finite, or null."""


def number(value: float | np.floating[Any]) -> Number:
    return float(value) if isfinite(value) else None


def listed(values: Floats) -> list[Any]:
    """An array as nested lists for JSON, with None for whatever is not finite."""
    finite = np.isfinite(values)
    nested: list[Any] = (values if finite.all() else np.where(finite, values, None)).tolist()  # type: ignore[call-overload]
    return nested
