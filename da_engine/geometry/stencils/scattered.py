"""Points with no mesh, which are joined into Delaunay triangles or tetrahedra."""

from itertools import combinations

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import ConvexHull, Delaunay, QhullError

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.space import Space, Sphere
from da_engine.geometry.stencils.search import quick_tree, search_cells
from da_engine.geometry.stencils.stencil import Stencil

_NEIGHBOURS = 6
_LONGEST_EDGE = 3


def scattered_stencil(space: Space, points: Floats, locations: Floats) -> Stencil:
    """The stencil of barycentric weights, in the simplex that holds each location."""
    count = points.shape[1] + 1
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    # A tree's order keeps neighbours together in memory, which speeds up all that follows.
    known = known[quick_tree(space.embed(points[known])).indices]
    nodes = space.embed(points[known])
    cells = np.empty((0, count), dtype=np.int64)
    if len(known) >= count:
        try:
            simplices = _on_sphere(nodes) if isinstance(space, Sphere) else _in_flat_space(nodes)
        except QhullError:  # Points along a line enclose nothing, but each can still be observed.
            pass
        else:
            cells = known[_without_gaps(nodes, simplices)]
    joined = np.ones((count, count), dtype=bool)
    return search_cells(space, points, cells, joined, _barycentric, locations)


def _in_flat_space(nodes: Floats) -> Ints:
    # Qhull squares the coordinates, which would lose a fine mesh far from the origin.
    simplices: Ints = Delaunay(nodes - nodes.mean(axis=0)).simplices
    return simplices


def _on_sphere(nodes: Floats) -> Ints:
    middle = nodes.mean(axis=0)
    height = nodes @ middle
    if height.min() > 0.5 * np.linalg.norm(nodes[0]) * np.linalg.norm(middle) > 0:
        # A small region is too flat for a hull. The gnomonic map keeps great circles straight.
        return _in_flat_space(nodes @ null_space(middle[None]) / height[:, None])
    hull = ConvexHull(nodes)
    facing_out: Ints = hull.simplices[hull.equations[:, -1] < 0]
    return facing_out


def _without_gaps(nodes: Floats, cells: Ints) -> Ints:
    """Drop cells much longer than the spacing at their corners: they span land or a bay."""
    spacing = quick_tree(nodes).query(nodes, [min(_NEIGHBOURS + 1, len(nodes))])[0][:, 0]
    limit = _LONGEST_EDGE * spacing[cells].max(axis=1)
    short = np.ones(len(cells), dtype=bool)
    for a, b in combinations(cells.T, 2):
        short &= np.linalg.norm(nodes[a] - nodes[b], axis=1) <= limit
    return cells[short]


def _barycentric(corners: Floats) -> Floats:
    """The origin's barycentric weights: for each corner, the volume of the opposite simplex."""
    volumes = np.column_stack(
        [(-1) ** k * np.linalg.det(np.delete(corners, k, axis=1)) for k in range(corners.shape[1])]
    )
    total = volumes.sum(axis=1, keepdims=True)
    flat = abs(total) <= 1e-12 * np.ptp(corners, axis=1).prod(axis=1, keepdims=True)
    return np.where(flat, np.nan, volumes / total)
