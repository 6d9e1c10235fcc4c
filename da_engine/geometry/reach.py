"""Whether any variable lies within a radius of a place."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Space

_TREES: WeakKeyDictionary[Field, tuple[Ints, KDTree]] = WeakKeyDictionary()
"""For each field, the points at which it has variables, and an index of them."""


def within_reach(
    layout: Layout, places: Floats, radius: float, vertical_radius: float | None, likely: Ints
) -> Mask:
    """Mark the `places` (p, d + 1) that have a variable nearer than both radii.

    `likely` is a variable near each, or -1. It mostly saves a search. What has no level is within
    any vertical radius.
    """
    assert layout.space is not None
    space, height = layout.space, vertical_radius or np.inf
    embedded, chord = space.embed(places[:, :-1]), space.chord(radius)
    tried = layout.positions[likely]
    reached = (likely >= 0) & ~(abs(tried[:, -1] - places[:, -1]) >= height)
    reached &= np.linalg.norm(space.embed(tried[:, :-1]) - embedded, axis=1) < chord
    for field in layout.fields:
        if len(rest := np.flatnonzero(~reached)) and (field.variables >= 0).any():
            reached[rest] = _search(space, field, embedded[rest], places[rest, -1], chord, height)
    return reached


def _search(
    space: Space, field: Field, embedded: Floats, level: Floats, chord: float, height: float
) -> Mask:
    if field not in _TREES:
        wet = np.flatnonzero((field.variables >= 0).any(axis=0))
        _TREES[field] = wet, KDTree(space.embed(field.points[wet]), balanced_tree=False)
    wet, tree = _TREES[field]
    distance, nearest = tree.query(embedded, distance_upper_bound=chord)
    is_near = np.asarray(distance < chord)
    if field.levels is None or np.isinf(height):
        return is_near
    levels = np.broadcast_to(field.levels.reshape(len(field.variables), -1), field.variables.shape)

    def has_level(points: Ints, wanted: Floats) -> Mask:
        close = ~(abs(levels[:, points] - wanted) >= height)
        return np.asarray((close & (field.variables[:, points] >= 0)).any(axis=0))

    reached: Mask = is_near & has_level(wet[np.where(is_near, nearest, 0)], level)
    doubtful = np.flatnonzero(is_near & ~reached)
    if field.levels.ndim == 1:
        doubtful = doubtful[(abs(field.levels[:, None] - level[doubtful]) < height).any(axis=0)]
    for row in doubtful.tolist():
        around = wet[tree.query_ball_point(embedded[row], np.nextafter(chord, 0))]
        reached[row] = has_level(around, level[row]).any()
    return reached
