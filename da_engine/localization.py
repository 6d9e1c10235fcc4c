"""How much each observation may say about each part of the state."""

from collections.abc import Callable, Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from da_engine.arrays import Floats, Ints
from da_engine.network import Network
from da_engine.plan import Plan
from da_engine.sensors import columns_in
from da_engine.spec.methods import Localization

_BLOCK_PAIRS = 2_000_000
_BLOCK_SITES = 200_000
"""Even where no observation is near: the next block may reach into a dense network."""


def taper(kind: str, ratio: Floats) -> Floats:
    """The weight at `ratio` = distance / radius."""
    if kind == "gaussian":
        return np.where(ratio < 1, np.exp(-((3 * ratio) ** 2)), 0)
    # Gaspari and Cohn (1999), 4.10.
    z = 2 * np.minimum(ratio, 1)
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = (2 - z) ** 4 * (2 * z**2 + 4 * z - 1) / (24 * np.maximum(z, 1))
    return np.asarray(np.where(z <= 1, near, far))


class Localizer:
    """Groups the columns of an ensemble into sites: the places where they sit.

    A last site holds what is global. Its weight for an observation is that observation's mean
    taper: a full gain beside a localised innovation covariance is unstable.
    """

    def __init__(self, plan: Plan, spec: Localization) -> None:
        self._plan, self._spec = plan, spec
        self._footprints: WeakKeyDictionary[Network, _Footprints] = WeakKeyDictionary()
        positions = plan.layout.positions
        keys = np.nan_to_num(positions if spec.vertical_radius else positions[:, :-1], nan=np.inf)
        order = np.lexsort(keys.T[::-1])
        is_new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
        self._sites = positions[order[is_new]]
        site = np.full(plan.n + 1, len(self._sites))
        site[order] = is_new.cumsum() - 1
        self._columns = np.argsort(site[plan.anchors], kind="stable")
        self._starts = np.searchsorted(site[plan.anchors][self._columns], np.arange(site[-1] + 2))

    def blocks(self, network: Network) -> Iterator[tuple[Ints, Ints, csr_array]]:
        """(columns, starts, weights) for some sites at a time, so that memory stays small.

        Site i of a block holds columns[starts[i]:starts[i + 1]]; `weights` is (sites, p).
        """
        footprints = self._footprints_of(network)
        if footprints.blocks:
            yield from footprints.blocks
            return
        blocks: list[tuple[Ints, Ints, csr_array]] = []
        pairs = 0
        for block in self._blocks(network, footprints):
            pairs += block[2].nnz
            blocks = [*blocks, block] if pairs <= _BLOCK_PAIRS else []
            yield block
        footprints.blocks = blocks

    def between(self, network: Network) -> csr_array:
        """(p, p) the taper between the observations."""
        return self._footprints_of(network).mutual

    def _footprints_of(self, network: Network) -> "_Footprints":
        if network not in self._footprints:
            self._footprints[network] = _Footprints(self._plan, self._spec, network)
        return self._footprints[network]

    def _blocks(
        self, network: Network, footprints: "_Footprints"
    ) -> Iterator[tuple[Ints, Ints, csr_array]]:
        count, p = len(self._sites), len(network.rows)
        total = np.zeros(p)
        for at, weights in _in_blocks(count, p, lambda at: footprints.seen_from(self._sites[at])):
            total += weights.sum(axis=0)
            yield self._columns, self._starts[at.start : at.stop + 1], weights
        if self._starts[-1] > self._starts[-2]:
            # A formula of parameters alone is nowhere, and speaks of the global site only.
            mean = np.where(footprints.is_nowhere, 1, total / count)
            yield self._columns, self._starts[-2:], csr_array(mean[None])
        # The client's predictions ride behind the state, each a site of its own.
        own = np.flatnonzero(network.rows.predicted >= 0)
        columns = self._plan.size + network.rows.predicted[own]
        for at, weights in _in_blocks(len(own), p, lambda at: footprints.among(own[at])):
            yield columns, np.arange(at.start, at.stop + 1), weights


def _in_blocks(
    count: int, p: int, weigh: Callable[[slice], csr_array]
) -> Iterator[tuple[slice, csr_array]]:
    """Sizes each block by how full the one before was."""
    start, size = 0, max(_BLOCK_PAIRS // p, 1)
    while start < count:
        at = slice(start, min(start + size, count))
        weights = weigh(at)
        yield at, weights
        start = at.stop
        size = min(4 * size, size * _BLOCK_PAIRS // max(weights.nnz, 1) + 1, _BLOCK_SITES)


class _Footprints:
    """Each observation as a weighted set of points. Most are one point."""

    def __init__(self, plan: Plan, spec: Localization, network: Network) -> None:
        self._space, self._spec = plan.layout.space, spec
        self.blocks: list[tuple[Ints, Ints, csr_array]] = []
        rows = network.rows
        exact = rows.location.copy()
        for number, position in plan.sensors.positions.items():
            exact[(rows.sensor == number) & np.isnan(exact[:, 0])] = position
        has_place = ~np.isnan(exact[:, 0])
        if spec.vertical_radius:
            # A field with one level is read without naming it, and is still at that level.
            bare = has_place & np.isnan(exact[:, -1]) & (np.diff(network.weights.indptr) > 0)
            first = network.weights.indices[network.weights.indptr[:-1][bare]]
            exact[bare, -1] = plan.layout.positions[first, -1]
        looks = diags_array(1.0 * ~has_place) @ abs(network.weights)
        looks.eliminate_zeros()
        variables = columns_in(looks)
        self._points = np.vstack([plan.layout.positions[variables], exact[has_place]])
        placed = diags_array(1.0 * has_place, format="csc")[:, np.flatnonzero(has_place)]
        shares = hstack([looks[:, variables], placed], format="csr")
        self.is_nowhere = np.diff(shares.indptr) == 0
        # Scaled so that each observation's taper with itself is one.
        if np.diff(shares.indptr).max() > 1:
            overlap = (shares @ self._taper(self._points)).multiply(shares).sum(axis=1)
        else:
            overlap = shares.sum(axis=1) ** 2
        scale = diags_array(np.where(self.is_nowhere, 1, overlap) ** -0.5)
        self._shares = csr_array(scale @ shares)
        self._by_point = self._shares.T.tocsr()

    def seen_from(self, positions: Floats) -> csr_array:
        return csr_array(self._taper(positions) @ self._by_point)

    def among(self, rows: Ints) -> csr_array:
        """(rows, p) the taper from some of the observations to all."""
        shares = self._shares[rows]
        used = columns_in(shares)
        return csr_array(shares[:, used] @ self.seen_from(self._points[used]))

    @cached_property
    def mutual(self) -> csr_array:
        itself = diags_array(1.0 * self.is_nowhere)
        return csr_array(self.among(np.arange(len(self.is_nowhere))) + itself)

    def _taper(self, positions: Floats) -> csr_array:
        assert self._space is not None
        spec, points = self._spec, self._points
        i, j, arc = self._space.pairs(positions[:, :-1], points[:, :-1], spec.radius)
        weights = taper(spec.taper, arc / spec.radius)
        if spec.vertical_radius:
            # What has no level is not localised in the vertical.
            height = np.nan_to_num(abs(positions[i, -1] - points[j, -1]))
            weights *= taper(spec.taper, height / spec.vertical_radius)
        kept = weights > 0
        return csr_array((weights[kept], (i[kept], j[kept])), shape=(len(positions), len(points)))
