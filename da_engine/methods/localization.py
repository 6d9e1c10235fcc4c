"""How much each observation may say about each part of the state."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import runs
from da_engine.numerics.compiling import compiled
from da_engine.numerics.nearby import Nearby, in_compact_order
from da_engine.numerics.threads import mapped
from da_engine.plan import Plan
from da_engine.plan.sensors import columns_in
from da_engine.spec.ensemble import Localization
from da_engine.state.operator import ObservationOperator

_BLOCK_PAIRS = 200_000
_KEPT_PAIRS = 4_000_000
"""The tapers of observations with no more pairs than this are kept, for when they recur."""


class Block(NamedTuple):
    """Some sites, and their tapers. Site i holds columns[starts[i]:starts[i + 1]]."""

    columns: Ints
    starts: Ints
    rho: csr_array
    """(sites, p)"""

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        """The block as compiled code takes it."""
        return self.columns, self.starts, *sparse_parts(self.rho)

    def within(self, first: int, stop: int) -> "Block":
        """The same sites with only their columns from `first` to `stop`, numbered from 0."""
        own = self.columns[self.starts[0] : self.starts[-1]]
        kept = (own >= first) & (own < stop)
        starts = np.append(0, kept.cumsum())[self.starts - self.starts[0]]
        return Block(own[kept] - first, starts, self.rho)


def sparse_parts(matrix: csr_array) -> tuple[Ints, Ints, Floats]:
    return np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int64), matrix.data


def taper(kind: str, ratio: Floats) -> Floats:
    """The weight at `ratio` = distance / radius."""
    if kind == "gaussian":
        return np.where(ratio < 1, np.exp(-9 * ratio**2), 0)
    return _gaspari_cohn(ratio)


@compiled
def _gaspari_cohn(ratio: Floats) -> Floats:
    """The fifth-order taper of Gaspari and Cohn (1999), 4.10."""
    weights = np.empty(len(ratio))
    for i in range(len(ratio)):
        z = 2 * min(ratio[i], 1.0)
        near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
        far = (2 - z) ** 4 * (2 * z**2 + 4 * z - 1) / (24 * max(z, 1.0))
        weights[i] = near if z <= 1 else far
    return weights


class Localizer:
    """Groups the columns of an ensemble into sites: the places where they sit.

    A last site holds what is global. Its weight for an observation is that observation's mean
    taper: a full gain beside a localised innovation covariance is unstable.
    """

    def __init__(self, plan: Plan, spec: Localization) -> None:
        self._plan, self._spec = plan, spec
        self._footprints: WeakKeyDictionary[ObservationOperator, _Footprints] = WeakKeyDictionary()
        positions = plan.layout.positions
        keys = np.nan_to_num(positions, nan=1e300) if spec.vertical_radius else positions[:, :-1]
        order = np.lexsort(keys.T[::-1])
        is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
        firsts = order[is_new]
        # Sites that follow one another then share most of their observations.
        compact = in_compact_order(positions[firsts, :-1])
        self._sites, numbers = positions[firsts[compact]], np.empty_like(compact)
        numbers[compact] = np.arange(len(compact))
        site = np.full(plan.n + 1, len(self._sites))
        site[order] = numbers[is_new.cumsum() - 1]
        self._columns = np.argsort(site[plan.anchors], kind="stable")
        self._starts = np.searchsorted(site[plan.anchors][self._columns], np.arange(site[-1] + 2))

    def blocks(self, operator: ObservationOperator) -> Iterable[Block]:
        """All sites, a few at a time, so that memory stays small."""
        footprints = self._footprints_of(operator)
        return footprints.blocks or self._keeping(operator, footprints)

    def between(self, operator: ObservationOperator) -> csr_array:
        """The taper (p, p) between the observations."""
        return self._footprints_of(operator).mutual

    def _footprints_of(self, operator: ObservationOperator) -> "_Footprints":
        if operator not in self._footprints:
            self._footprints[operator] = _Footprints(self._plan, self._spec, operator)
        return self._footprints[operator]

    def _keeping(self, operator: ObservationOperator, footprints: "_Footprints") -> Iterator[Block]:
        blocks, pairs = list[Block](), 0
        for block in self._blocks(operator, footprints):
            pairs += block.rho.nnz + len(block.starts)
            blocks = [*blocks, block] if pairs <= _KEPT_PAIRS else []
            yield block
        footprints.blocks = blocks

    def _blocks(self, operator: ObservationOperator, footprints: "_Footprints") -> Iterator[Block]:
        def of_sites(at: slice) -> Block:
            starts = self._starts[at.start : at.stop + 1]
            return Block(self._columns, starts, footprints.seen_from(self._sites[at]))

        has_global, total = self._starts[-1] > self._starts[-2], np.zeros(len(operator.rows))
        for block in mapped(of_sites, footprints.cut(footprints.pairs_from(self._sites))):
            if has_global:
                total += block.rho.sum(axis=0)
            yield block
        if has_global:
            # A formula of parameters alone is nowhere, and speaks of the global site only.
            mean = np.where(footprints.is_nowhere, 1, total / len(self._sites))
            yield Block(self._columns, self._starts[-2:], csr_array(mean[None]))
        # The client's predictions ride behind the state, each a site of its own.
        if len(own := np.flatnonzero(operator.rows.predicted >= 0)):
            columns = self._plan.size + operator.rows.predicted[own]
            for at in footprints.cut(footprints.pairs_among()[own]):
                yield Block(columns, np.arange(at.start, at.stop + 1), footprints.among(own[at]))


class _Footprints:
    """Each observation as a weighted set of points. Most are one point."""

    def __init__(self, plan: Plan, spec: Localization, operator: ObservationOperator) -> None:
        assert plan.layout.space is not None
        self._spec = spec
        self.blocks: list[Block] = []
        rows = operator.rows
        exact = rows.location.copy()
        for number, position in plan.sensors.positions.items():
            exact[(rows.sensor == number) & np.isnan(exact[:, 0])] = position
        has_place = ~np.isnan(exact[:, 0])
        if spec.vertical_radius:
            # A field with one level is read without naming it, and is still at that level.
            bare = has_place & np.isnan(exact[:, -1]) & (np.diff(operator.weights.indptr) > 0)
            first = operator.weights.indices[operator.weights.indptr[:-1][bare]]
            exact[bare, -1] = plan.layout.positions[first, -1]
        looks = diags_array(1.0 * ~has_place) @ abs(operator.weights)
        looks.eliminate_zeros()
        variables = columns_in(looks)
        self._points = np.vstack([plan.layout.positions[variables], exact[has_place]])
        placed = diags_array(1.0 * has_place, format="csc")[:, np.flatnonzero(has_place)]
        shares = hstack([looks[:, variables], placed], format="csr")
        self.is_nowhere = np.diff(shares.indptr) == 0
        self._by_point: csr_array | None = None
        """None if each observation is the point of the same number."""
        is_pointwise = (np.diff(shares.indptr) == 1).all()
        if is_pointwise:
            self._points, shares = self._points[shares.indices], eye_array(len(rows), format="csr")
        self._nearby = Nearby(plan.layout.space, self._points[:, :-1], spec.radius)
        self._shares = shares
        if not is_pointwise:
            # Scaled so that each observation's taper with itself is one.
            overlap = (shares @ self._taper(self._points)).multiply(shares).sum(axis=1)
            scale = diags_array(np.where(self.is_nowhere, 1, overlap) ** -0.5)
            self._shares = csr_array(scale @ shares)
            self._by_point = self._shares.T.tocsr()

    def pairs_from(self, positions: Floats) -> Floats:
        """Roughly how many observations have to be weighed from each position."""
        a_point = self._shares.nnz / max(len(self._points), 1)
        return np.asarray(a_point * self._nearby.candidates(positions[:, :-1]))

    def pairs_among(self) -> Floats:
        return np.asarray((self._shares != 0) @ self.pairs_from(self._points))

    def cut(self, pairs: Floats) -> list[slice]:
        """Split into blocks, whose size grows with the observations, as some of their work does."""
        size = max(_BLOCK_PAIRS, len(self.is_nowhere))
        return [slice(*ends) for ends in pairwise(runs((pairs + 1).cumsum() // size).tolist())]

    def seen_from(self, positions: Floats) -> csr_array:
        weights = self._taper(positions)
        return weights if self._by_point is None else csr_array(weights @ self._by_point)

    def among(self, rows: Ints) -> csr_array:
        """The taper (rows, p) from some of the observations to all."""
        shares = self._shares[rows]
        used = columns_in(shares)
        return csr_array(shares[:, used] @ self.seen_from(self._points[used]))

    @cached_property
    def mutual(self) -> csr_array:
        itself = diags_array(1.0 * self.is_nowhere)
        return csr_array(self.among(np.arange(len(self.is_nowhere))) + itself)

    def _taper(self, positions: Floats) -> csr_array:
        spec, points = self._spec, self._points
        ends, near, arc = self._nearby.of(positions[:, :-1])
        weights = taper(spec.taper, arc / spec.radius)
        if spec.vertical_radius:
            # What has no level is not localised in the vertical.
            height = np.nan_to_num(abs(positions[:, -1].repeat(np.diff(ends)) - points[near, -1]))
            weights *= taper(spec.taper, height / spec.vertical_radius)
        matrix = csr_array((weights, near, ends), shape=(len(positions), len(points)))
        matrix.eliminate_zeros()
        return matrix
