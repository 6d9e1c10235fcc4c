"""Where each variable of a state sits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.geometry.coordinate import Coordinate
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
    units: str = ""
    is_anomaly: bool = False
    """Whether its values are differences, to which 1 degC is 1 K."""
    axes: tuple[Coordinate, ...] = ()
    """The d coordinates of `points` and then that of `levels`; empty if nothing describes them."""
    projection: str = ""
    """From latitude and longitude to `points`: the attributes of a CF grid mapping, in JSON."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The fields of a state, which between them hold every variable once."""

    space: Space | None
    fields: tuple[Field, ...]
    dry: Mask | None = None
    """(n,) the variables that only stand for land, with zeros. Nothing reads or changes them."""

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
    def field_numbers(self) -> Ints:
        """(n + 1,) the field of each variable, and then -1, which is that of variable -1."""
        numbers = np.empty(self.size + 1, dtype=np.int64)
        for number, field in enumerate(self.fields):
            numbers[field.variables] = number
        numbers[-1] = -1
        return numbers

    def wet(self, number: int) -> Field:
        """A field, with its dry variables as land."""
        field = self.fields[number]
        if self.dry is None:
            return field
        return replace(field, variables=np.where(self.dry[field.variables], -1, field.variables))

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
