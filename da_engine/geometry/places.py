"""Reading a field at a place that a user has named."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.geometry.interpolation import interpolation
from da_engine.geometry.layout import Layout
from da_engine.geometry.space import Sphere

NO_GRID = "needs distances, and these variables have no positions; give a grid"

_LATEST: WeakKeyDictionary[Layout, tuple[NDArray[np.void], csr_array]] = WeakKeyDictionary()
"""For each layout, the places that were last interpolated, sorted, and their rows."""


def dimensions(layout: Layout) -> int:
    return int(layout.fields[0].points.shape[1])


def field_number(layout: Layout, name: str | None) -> int:
    names = [field.name for field in layout.fields]
    if name is None and len(names) > 1:
        raise InputError("field", f"is required; the fields are {', '.join(names[:20])}")
    if name is not None and name not in names:
        raise InputError("field", unknown_name("field", name, names))
    return 0 if name is None else names.index(name)


def position(layout: Layout, location: float | Sequence[float], field: int) -> list[float]:
    """A location as its coordinates and its level, which is NaN if not given."""
    if layout.space is None:
        raise InputError("location", NO_GRID)
    numbers = list(location) if isinstance(location, Sequence) else [location]
    wanted = dimensions(layout)
    has_levels = field >= 0 and len(layout.fields[field].variables) > 1
    if len(numbers) not in (wanted + has_levels, wanted + 1):
        level = " and then a level" if has_levels else ""
        raise InputError("location", f"must be {wanted} coordinate(s){level}")
    if isinstance(layout.space, Sphere) and abs(numbers[0]) > 90:
        raise InputError("location", f"{numbers[0]:g} is no latitude; write [latitude, longitude]")
    if max(map(abs, numbers)) > 1e30:
        raise InputError("location", "is further away than any grid reaches")
    return [*numbers, np.nan][: wanted + 1]


def readers(layout: Layout, fields: Ints, positions: Floats) -> csr_array:
    """(p, n) interpolation of each field to each position; rows are empty on land or off grid.

    Searching a mesh is costly, so the latest search is remembered. Screening asks about a whole
    batch, and each step's operator then finds its places among those.
    """
    columns = np.ascontiguousarray(np.column_stack([fields, positions]))
    keys = columns.view(f"V{columns.shape[1] * columns.itemsize}").ravel()
    if latest := _LATEST.get(layout):
        known, rows = latest
        found = np.searchsorted(known, keys).clip(max=len(known) - 1)
        if (known[found] == keys).all():
            return rows[found]
    known, first, found = np.unique(keys, return_index=True, return_inverse=True)
    rows = _interpolate(layout, fields[first], positions[first])
    _LATEST[layout] = known, rows
    return rows[found]


def _interpolate(layout: Layout, fields: Ints, positions: Floats) -> csr_array:
    assert layout.space is not None
    groups = [np.flatnonzero(fields == number) for number in np.unique(fields)]
    blocks = [
        interpolation(layout.space, layout.wet(fields[rows[0]]), positions[rows], layout.size)
        for rows in groups
    ]
    return vstack(blocks, format="csr")[np.argsort(np.concatenate(groups))]
