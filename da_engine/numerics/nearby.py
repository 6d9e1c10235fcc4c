"""Which of some points lie within a radius of other places, through an index that is built once."""

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.space import Channel, Space
from da_engine.numerics.compiling import compiled, helper

_AXES = 3
_SIDE = 2**20
"""Cells along an axis, so that three cell numbers fit one integer."""
_ROWS = np.array([(i * _SIDE + j) * _SIDE for i in (-1, 0, 1) for j in (-1, 0, 1)])
"""From a cell to the middle of each row of three cells around it."""


class Nearby:
    """An index of points, sorted into cells a radius wide along the three longest axes."""

    def __init__(self, space: Space, points: Floats, radius: float) -> None:
        self._space, self._points = space, points
        embedded, self._reach = space.embed(points), space.chord(radius)
        box = embedded if len(points) else np.zeros((1, embedded.shape[1]))
        low, high = box.min(axis=0), box.max(axis=0)
        self._axes = np.argsort(high - low, kind="stable")[-_AXES:]
        self._low = low[self._axes]
        # A little wider than the reach, so that rounding cannot put a neighbour two cells away.
        self._width = max(self._reach * (1 + 1e-6), (high - low).max() / (_SIDE - 8))
        cells = self._cells_of(embedded)
        self._order = np.argsort(cells, kind="stable")
        self._cells, self._sorted = cells[self._order], embedded[self._order].T.copy()

    def candidates(self, places: Floats) -> Ints:
        """For each place, an upper bound on its number of neighbours."""
        return _count(self._cells, self._cells_of(self._space.embed(places)), _ROWS)

    def of(self, places: Floats) -> tuple[Ints, Ints, Floats]:
        """Neighbours as (ends, near, arc): place i has near[ends[i]:ends[i + 1]], that far away.

        In a channel, a few of them may lie a little beyond the radius.
        """
        embedded = np.ascontiguousarray(self._space.embed(places), dtype=float)
        homes = self._cells_of(embedded)
        most = int(_count(self._cells, homes, _ROWS).sum())
        ends, near, squares = _search(
            self._cells, self._sorted, self._order, homes, _ROWS, embedded, self._reach**2, most
        )
        if not isinstance(self._space, Channel):
            return ends, near, self._space.arc(np.sqrt(squares))
        # On a cylinder the chord does not determine the arc.
        along, across = (places.repeat(np.diff(ends), axis=0) - self._points[near]).T
        along = along % self._space.length
        return ends, near, np.hypot(np.minimum(along, self._space.length - along), across)

    def _cells_of(self, embedded: Floats) -> Ints:
        numbers = np.floor((embedded[:, self._axes] - self._low) / self._width)
        cells = np.zeros(len(embedded), dtype=np.int64)
        for axis in (numbers.clip(-2, _SIDE - 5).astype(np.int64) + 3).T:
            cells = cells * _SIDE + axis
        return cells


@helper
def _first_from(cells: Ints, cell: int) -> int:
    low, high = 0, len(cells)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cells[middle] < cell else (low, middle)
    return low


@helper
def _surroundings(cells: Ints, home: int, rows: Ints, bounds: Ints) -> int:
    """Fill `bounds` with where each row of cells starts and stops, and count their points."""
    total = 0
    for row in range(len(rows)):
        bounds[row, 0] = _first_from(cells, home + rows[row] - 1)
        bounds[row, 1] = _first_from(cells, home + rows[row] + 2)
        total += bounds[row, 1] - bounds[row, 0]
    return total


@compiled
def _count(cells: Ints, homes: Ints, rows: Ints) -> Ints:
    counts, bounds = np.empty(len(homes), np.int64), np.empty((len(rows), 2), np.int64)
    for i in range(len(homes)):
        is_new = i == 0 or homes[i] != homes[i - 1]
        counts[i] = _surroundings(cells, homes[i], rows, bounds) if is_new else counts[i - 1]
    return counts


@compiled
def _search(
    cells: Ints, points: Floats, order: Ints, homes: Ints, rows: Ints, places: Floats,
    limit: float, most: int,
) -> tuple[Ints, Ints, Floats]:  # fmt: skip
    """(ends, near, squared chords) of each place's neighbours. `points` is axes by points."""
    ends, near = np.empty(len(homes) + 1, np.int64), np.empty(most, np.int64)
    squares, bounds = np.empty(most), np.empty((len(rows), 2), np.int64)
    ends[0] = found = 0
    for i in range(len(homes)):
        if i == 0 or homes[i] != homes[i - 1]:
            _surroundings(cells, homes[i], rows, bounds)
        for row in range(len(rows)):
            for j in range(bounds[row, 0], bounds[row, 1]):
                square = 0.0
                for axis in range(len(points)):
                    square += (points[axis, j] - places[i, axis]) ** 2
                # Written in any case, and kept by moving on: a branch here is often mispredicted.
                near[found], squares[found] = order[j], square
                found += square <= limit
        ends[i + 1] = found
    return ends, near[:found], squares[:found]


def in_compact_order(places: Floats) -> Ints:
    """An order in which successive places are close (Morton's), whatever order they came in."""
    low, extent = places.min(axis=0), np.ptp(places, axis=0)
    axes = np.argsort(extent, kind="stable")[-_AXES:]
    scale = (_SIDE - 1) / (extent.max() or 1)
    numbers = ((places - low)[:, axes] * scale).astype(np.int64, order="C")
    return np.argsort(_interleaved(numbers), kind="stable")


@compiled
def _interleaved(numbers: Ints) -> Ints:
    keys = np.zeros(len(numbers), np.int64)
    for i in range(len(numbers)):
        for axis in range(numbers.shape[1]):
            for bit in range(20):
                keys[i] |= (numbers[i, axis] >> bit & 1) << (_AXES * bit + axis)
    return keys
