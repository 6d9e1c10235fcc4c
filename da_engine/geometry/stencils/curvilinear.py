"""Meshes of quadrilaterals whose rows and columns bend."""

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.space import Space
from da_engine.geometry.stencils.search import search_cells
from da_engine.geometry.stencils.stencil import Stencil, box_edges

_NEWTON_STEPS = 12


def curvilinear_stencil(
    space: Space, points: Floats, mesh: tuple[int, ...], locations: Floats
) -> Stencil:
    """The stencil of bilinear weights, in each cell's own two coordinates."""
    nodes = space.embed(points)
    index = np.arange(len(points)).reshape(mesh)
    index = _close_seam(nodes, _close_seam(nodes, index).T)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]]
    cells = np.stack(corners, axis=-1).reshape(-1, 4)
    return search_cells(space, points, cells, box_edges(2), _bilinear, locations)


def _close_seam(nodes: Floats, index: Ints) -> Ints:
    """Repeat the first row after the last, if the mesh comes round to within a step of it."""
    step, gap = nodes[index[-1]] - nodes[index[-2]], nodes[index[0]] - nodes[index[-1]]
    known = np.isfinite(step + gap).all(axis=1)
    step, gap = step[known], gap[known]
    near = np.linalg.norm(gap, axis=1) <= 1.5 * np.linalg.norm(step, axis=1) + 1e-9
    if near.all() and np.vdot(step, gap) > 0:
        return np.vstack([index, index[:1]])
    return index


def _bilinear(corners: Floats) -> Floats:
    """Solve a + b s + c t + d s t = 0 by Newton's method, with the plane as complex numbers."""
    a, right, up, far = (corners[..., 0] + 1j * corners[..., 1]).T
    b, c, d = right - a, up - a, far - right - up + a
    s, t = np.full((2, len(a)), 0.5)
    for _ in range(_NEWTON_STEPS):
        miss, by_s, by_t = a + b * s + c * t + d * s * t, b + d * t, c + d * s
        area = (by_s.conj() * by_t).imag
        s, t = s - (miss.conj() * by_t).imag / area, t - (by_s.conj() * miss).imag / area
    converged = abs(a + b * s + c * t + d * s * t) <= 1e-9 * (abs(b) + abs(c))
    weights = np.column_stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
    return np.where(converged[:, None], weights, np.nan)
