"""The spaces that states live in, and distances in them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from da_engine.arrays import Floats, Ints

EARTH_RADIUS_KM = 6371.0


class Space(ABC):
    """Points are rows of coordinates. Correlations use the chord; localisation uses the arc."""

    @abstractmethod
    def embed(self, points: Floats) -> Floats:
        """Euclidean coordinates in which the straight distance is the chord."""

    def pairs(self, a: Floats, b: Floats, radius: float) -> tuple[Ints, Ints, Floats]:
        """Every (i, j, arc) with a[i] and b[j] at most `radius` apart, through a spatial index."""
        found = _tree(self.embed(a)).sparse_distance_matrix(
            _tree(self.embed(b)), self._chord(radius), output_type="ndarray"
        )
        return found["i"], found["j"], self._arc(found["v"])

    def _chord(self, arc: float) -> float:
        return arc

    def _arc(self, chord: Floats) -> Floats:
        return chord


@dataclass(frozen=True)
class Cartesian(Space):
    """Flat space of any dimension."""

    def embed(self, points: Floats) -> Floats:
        return points


class _Round(Space):
    @property
    @abstractmethod
    def radius(self) -> float: ...

    def _chord(self, arc: float) -> float:
        if arc >= np.pi * self.radius:
            return np.inf
        return float(2 * self.radius * np.sin(arc / (2 * self.radius)))

    def _arc(self, chord: Floats) -> Floats:
        return 2 * self.radius * np.arcsin(np.minimum(chord / (2 * self.radius), 1))


@dataclass(frozen=True)
class Ring(_Round):
    """A periodic line; a point is its one coordinate along it."""

    circumference: float

    @property
    def radius(self) -> float:
        return self.circumference / (2 * np.pi)

    def embed(self, points: Floats) -> Floats:
        angle = points[:, 0] / self.radius
        return np.asarray(self.radius * np.column_stack([np.cos(angle), np.sin(angle)]))


@dataclass(frozen=True)
class Sphere(_Round):
    """The Earth; a point is [latitude, longitude] in degrees, and distances are in kilometres."""

    @property
    def radius(self) -> float:
        return EARTH_RADIUS_KM

    def embed(self, points: Floats) -> Floats:
        latitude, longitude = np.radians(points).T
        across = np.cos(latitude)
        axes = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        return np.asarray(self.radius * np.column_stack(axes))


def _tree(points: Floats) -> KDTree:
    # Each tree serves one query, so a quick build beats a balanced one.
    return KDTree(points, balanced_tree=False, compact_nodes=False)
