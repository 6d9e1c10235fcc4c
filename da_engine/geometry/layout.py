"""Where each variable of a state sits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.space import Ring, Space


@dataclass(frozen=True, eq=False)
class Field:
    """One physical quantity on its grid."""

    name: str
    points: Floats
    """(G, d) horizontal coordinates, land included; d is 0 where the layout has no space."""
    variables: Ints
    """(L, G) the state index at each level and point, or -1 on land. L is 1 without levels."""
    levels: Floats | None = None
    """(L,) vertical coordinates; or (L, G), increasing and then NaN, if each point has its own."""
    mesh: tuple[int, ...] | None = None
    """The shape in which `points` form a regular or curvilinear mesh; None if unstructured."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The fields of a state, which between them hold every variable once."""

    space: Space | None
    fields: tuple[Field, ...]

    @classmethod
    def ring(cls, size: int, spacing: float = 1) -> "Layout":
        points = spacing * np.arange(size, dtype=float)[:, None]
        return cls(Ring(size * spacing), (Field("x", points, np.arange(size)[None], mesh=(size,)),))

    @classmethod
    def placeless(cls, size: int) -> "Layout":
        return cls(None, (Field("x", np.empty((size, 0)), np.arange(size)[None]),))

    @cached_property
    def size(self) -> int:
        return sum(int((field.variables >= 0).sum()) for field in self.fields)

    @cached_property
    def positions(self) -> Floats:
        """(n, d + 1) each variable's coordinates, then its level (NaN if it has none)."""
        positions = np.full((self.size, self.fields[0].points.shape[1] + 1), np.nan)
        for field in self.fields:
            level, point = np.nonzero(field.variables >= 0)
            rows = field.variables[level, point]
            positions[rows, :-1] = field.points[point]
            if field.levels is not None:
                own = field.levels.ndim == 2
                positions[rows, -1] = field.levels[level, point] if own else field.levels[level]
        return positions
