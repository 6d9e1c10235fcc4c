"""A root of a correlation between any points, in time and memory proportional to their number.

Vecchia (1988): take the points in turn, and draw each given only its nearest predecessors. In a
shuffled order the first points span the domain and later ones fill it in, so long ranges are kept.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from da_engine.core.arrays import Floats, Ints
from da_engine.covariances.uncertainties import falloff
from da_engine.numerics.compiling import compiled
from da_engine.spec.uncertainty import Correlation

_ACCURACY = {"exponential": (30, 1e-8), "soar": (30, 1e-8), "gaussian": (60, 1e-3)}
"""The neighbours, and a share of uncorrelated variance that keeps the regressions well posed."""
_BATCH = 100


class NeighbourRoot:
    def __init__(self, stated: Correlation, points: Floats) -> None:
        self._order = _coarse_to_fine(points)
        points = points[self._order]
        self._neighbours = _predecessors(points, _ACCURACY[stated.kind][0])
        self._weights, self._sd = np.empty(self._neighbours.shape), np.empty(len(points))
        for first in range(0, len(points), _BATCH):
            part = slice(first, first + _BATCH)
            offsets = points[self._neighbours[part]] - points[part, None]
            absent = self._neighbours[part] < 0
            self._weights[part], self._sd[part] = _regression(stated, offsets, absent)
        np.maximum(self._neighbours, 0, out=self._neighbours)

    def color(self, white: Floats) -> Floats:
        X = np.ascontiguousarray(white * self._sd)
        _substitute(self._neighbours, self._weights, X)
        rows = np.empty_like(X)
        rows[:, self._order] = X
        return rows

    def color_adjoint(self, rows: Floats) -> Floats:
        X = np.ascontiguousarray(rows[:, self._order])
        _substitute_back(self._neighbours, self._weights, X)
        return X * self._sd


def _rounds(count: int) -> Iterator[tuple[int, int]]:
    """The (first, stop) of each round of points, which adds a fifth to those so far."""
    first = 1
    while first < count:
        yield first, (first := min(first + max(first // 5, 1), count))


def _coarse_to_fine(points: Floats) -> Ints:
    """A shuffled order, but spatial within a round, so that neighbours are near in memory."""
    order = np.random.default_rng(0).permutation(len(points))
    for first, stop in _rounds(len(points)):
        order[first:stop] = order[first:stop][KDTree(points[order[first:stop]]).indices]
    return order


def _predecessors(points: Floats, wanted: int) -> Ints:
    """(n, wanted) the nearest of the points before each, padded with -1."""
    found = np.full((len(points), wanted), -1)
    for first, stop in _rounds(len(points)):
        # The tree also holds a few later points; asking for half as many again makes up for them.
        count = min(wanted * 3 // 2, stop)
        near = KDTree(points[:stop]).query(points[first:stop], count)[1]
        near[near >= np.arange(first, stop)[:, None]] = -1
        earlier_first = np.argsort(near < 0, axis=1, kind="stable")[:, :wanted]
        found[first:stop, :count] = np.take_along_axis(near, earlier_first, axis=1)
    return found


def _regression(stated: Correlation, offsets: Floats, absent: np.ndarray) -> tuple[Floats, Floats]:
    """The weights of each point's neighbours, and the sd that they leave unexplained."""
    squares = (offsets**2).sum(axis=2)
    between = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.transpose(0, 2, 1)
    share = 1 - _ACCURACY[stated.kind][1]
    C = share * falloff(stated, np.sqrt(np.maximum(between, 0)))
    c = share * falloff(stated, np.sqrt(squares))
    C[absent[:, :, None] | absent[:, None]], c[absent] = 0, 0
    diagonal = np.arange(C.shape[1])
    C[:, diagonal, diagonal] = 1
    weights = np.asarray(np.linalg.solve(C, c[:, :, None])[:, :, 0], dtype=float)
    return weights, np.sqrt(np.maximum(1 - (weights * c).sum(axis=1), 0))


@compiled
def _substitute(neighbours: Ints, weights: Floats, X: Floats) -> None:
    for x in X:
        for i in range(1, len(x)):
            total = x[i]
            for slot in range(neighbours.shape[1]):
                total += weights[i, slot] * x[neighbours[i, slot]]
            x[i] = total


@compiled
def _substitute_back(neighbours: Ints, weights: Floats, X: Floats) -> None:
    for x in X:
        for i in range(len(x) - 1, 0, -1):
            own = x[i]
            for slot in range(neighbours.shape[1]):
                x[neighbours[i, slot]] += weights[i, slot] * own
