"""The space of a zonal channel."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from da_engine.arrays import Floats, Ints
from da_engine.space import Ring, Space


@dataclass(frozen=True)
class Channel(Space):
    """A flat strip between two walls. A point is [x, y], and x repeats after `length`."""

    length: float

    def embed(self, points: Floats) -> Floats:
        return np.column_stack([Ring(self.length).embed(points), points[:, 1]])

    def pairs(self, a: Floats, b: Floats, radius: float) -> tuple[Ints, Ints, Floats]:
        # On a cylinder the chord does not determine the arc, so the search itself wraps round.
        found = self._tree(a).sparse_distance_matrix(self._tree(b), radius, output_type="ndarray")
        return found["i"], found["j"], found["v"]

    def _tree(self, points: Floats) -> KDTree:
        # Twice, since the remainder of a tiny negative x rounds to the length itself.
        x = points[:, 0] % self.length % self.length
        return KDTree(
            np.column_stack([x, points[:, 1]]),
            boxsize=[self.length, 0],
            balanced_tree=False,
            compact_nodes=False,
        )
