"""A column that holds named numbers in each row, as a structured array.

It carries its own names, so rows from batches that name different things can be joined.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats

Named = NDArray[np.void]

NO_NAMES: Named = np.zeros(1, dtype=np.dtype([]))
"""One row without any number."""


def named(columns: Mapping[str, Floats], count: int) -> Named:
    """Gather columns of `count` rows, or of one row that stands for all."""
    if not columns:
        return np.broadcast_to(NO_NAMES, count)
    gathered = np.empty(count, dtype=[(name, float) for name in columns])
    for name, column in columns.items():
        gathered[name] = column
    return gathered


def names_in(*columns: Named) -> list[str]:
    return list(dict.fromkeys(name for column in columns for name in column.dtype.names or ()))


def matrix_of(column: Named, names: Sequence[str]) -> Floats:
    """(rows, names) the numbers of those names; NaN for a name that the column lacks."""
    matrix, held = np.full((len(column), len(names)), np.nan), set(names_in(column))
    for place, name in enumerate(names):
        if name in held:
            matrix[:, place] = column[name]
    return matrix


def with_names(column: Named, names: Iterable[str]) -> Named:
    """The same rows, with just these names."""
    if (wanted := list(names)) == names_in(column):
        return column
    return named(dict(zip(wanted, matrix_of(column, wanted).T, strict=True)), len(column))
