"""The space of a zonal channel."""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.geometry.space import Ring, Space


@dataclass(frozen=True)
class Channel(Space):
    """A flat strip between two walls. A point is [x, y], and x repeats after `length`."""

    length: float

    def embed(self, points: Floats) -> Floats:
        return np.column_stack([Ring(self.length).embed(points), points[:, 1]])
