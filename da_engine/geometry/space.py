"""The spaces that states live in, and distances in them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats

EARTH_RADIUS_KM = 6371.0


class Space(ABC):
    """A space whose points are rows of coordinates. Correlations use chords; localisation arcs."""

    @abstractmethod
    def embed(self, points: Floats) -> Floats:
        """Euclidean coordinates in which the straight distance is the chord."""

    def chord(self, arc: float) -> float:
        return arc

    def arc(self, chord: Floats) -> Floats:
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

    def chord(self, arc: float) -> float:
        if arc >= np.pi * self.radius:
            return np.inf
        return float(2 * self.radius * np.sin(arc / (2 * self.radius)))

    def arc(self, chord: Floats) -> Floats:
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

    radius = EARTH_RADIUS_KM

    def embed(self, points: Floats) -> Floats:
        latitude, longitude = np.radians(points).T
        across = np.cos(latitude)
        axes = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        return np.asarray(self.radius * np.column_stack(axes))


@dataclass(frozen=True)
class Channel(Space):
    """A flat strip between two walls. A point is [x, y], and x repeats after `length`."""

    length: float

    def embed(self, points: Floats) -> Floats:
        return np.column_stack([Ring(self.length).embed(points), points[:, 1]])
