"""Finding the cell that holds a location, among cells of any shape and size."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.geometry.space import Space, Sphere
from da_engine.geometry.stencils.stencil import Stencil

Weigh = Callable[[Floats], Floats]
"""From (m, c, d) corners to the (m, c) weights that put their mean at the origin."""

_ROUND_OFF = 1e-7
_MOST_CANDIDATES = 4096
_PAIRS_AT_ONCE = 2**18


def search_cells(
    space: Space, points: Floats, cells: Ints, joined: Mask, weigh: Weigh, locations: Floats
) -> Stencil:
    """Find each location among the cells, (C, c) indices of `points`, or on a point itself."""
    nodes, targets = space.embed(points), space.embed(locations)
    shape = len(targets), cells.shape[1]
    stencil = Stencil(np.zeros(shape, dtype=np.int64), np.zeros(shape), joined)
    unplaced = ~_place_on_points(stencil, nodes, targets)

    def place(rows: Ints, corners: Ints) -> None:
        with np.errstate(all="ignore"):  # A collapsed cell gives NaN, and so holds nothing.
            weights = weigh(_relative_to(space, targets[rows], nodes[corners]))
        hits = np.flatnonzero((weights >= -_ROUND_OFF).all(axis=1))
        hits = hits[np.unique(rows[hits], return_index=True)[1]]
        stencil.corners[rows[hits]] = corners[hits]
        stencil.weights[rows[hits]] = weights[hits].clip(0)
        unplaced[rows[hits]] = False

    centres, radii = _bounding_balls(space, nodes, cells)
    # Cells of like size share an index, so that large ones do not widen the search for small ones.
    sizes = np.frexp(radii)[1]
    for size in np.unique(sizes[radii > 0]):
        group = np.flatnonzero((sizes == size) & (radii > 0))
        tree, reach = quick_tree(centres[group]), radii[group].max()
        pending, tried = np.flatnonzero(unplaced), 0
        while len(pending) and tried < _MOST_CANDIDATES:
            ranks = np.arange(tried, max(2, 4 * tried)) + 1
            unfinished = []
            for rows in np.array_split(pending, len(pending) * len(ranks) // _PAIRS_AT_ONCE + 1):
                distance, near = tree.query(targets[rows], ranks, distance_upper_bound=reach)
                candidates = group[np.minimum(near, len(group) - 1)]
                row, rank = np.nonzero(distance <= radii[candidates])
                place(rows[row], cells[candidates[row, rank]])
                unfinished.append(rows[unplaced[rows] & np.isfinite(distance[:, -1])])
            pending, tried = np.concatenate(unfinished), int(ranks[-1])
    return stencil


def quick_tree(points: Floats) -> KDTree:
    return KDTree(points, balanced_tree=False)


def _place_on_points(stencil: Stencil, nodes: Floats, targets: Floats) -> Mask:
    known = np.flatnonzero(np.isfinite(nodes).all(axis=1))
    tolerance = 1e-14 * np.abs(nodes[known]).max(initial=1e-100)
    distance, nearest = quick_tree(nodes[known]).query(targets, distance_upper_bound=tolerance)
    placed: Mask = np.isfinite(distance)
    stencil.corners[placed, 0] = known[nearest[placed]]
    stencil.weights[placed, 0] = 1
    return placed


def _bounding_balls(space: Space, nodes: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """The centre and radius of a ball round each cell; NaN if a corner has no coordinates."""
    centres = np.zeros((len(cells), nodes.shape[1]))
    for corner in cells.T:
        centres += nodes[corner] / cells.shape[1]
    if isinstance(space, Sphere):
        centres *= space.radius / np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-9)
    radii = np.zeros(len(cells))
    for corner in cells.T:
        radii = np.maximum(radii, np.linalg.norm(nodes[corner] - centres, axis=1))
    return centres, radii * (1 + _ROUND_OFF)


def _relative_to(space: Space, targets: Floats, corners: Floats) -> Floats:
    """Corners relative to their target; on a sphere, in the plane that touches it there."""
    offsets = corners - targets[:, None]
    if not isinstance(space, Sphere):
        return offsets
    up = targets / space.radius
    across = np.cross(up, np.eye(3)[np.abs(up).argmin(axis=1)])
    return offsets @ np.stack([across, np.cross(up, across)], axis=2)
