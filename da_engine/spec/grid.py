"""Where the variables of a forecast sit, when its file does not say."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError, blaming
from da_engine.geometry.layout import Layout
from da_engine.geometry.points import arrange
from da_engine.geometry.space import Cartesian, Space, Sphere
from da_engine.spec.base import Spec

Coordinate = Annotated[float, Field(ge=-1e30, le=1e30)]


class RingGrid(Spec):
    """Variables one unit apart on a periodic line, as in Lorenz-96."""

    kind: Literal["ring"] = "ring"

    def layout(self, size: int) -> Layout:
        return Layout.ring(size)


class _Listed(Spec):
    levels: list[Coordinate] | None = None
    """The vertical coordinate of each variable."""

    def _layout(self, space: Space, points: Floats, size: int) -> Layout:
        for name, listed in ("coordinates", points), ("levels", self.levels):
            if listed is not None and len(listed) != size:
                raise InputError(
                    f"grid.{name}",
                    f"there are {len(listed)} for {size} variables; give one for each variable, "
                    "in the order of the state",
                )
        levels = None if self.levels is None else np.array(self.levels)
        with blaming("grid"):
            return Layout(space, arrange(points, levels))


class CartesianGrid(_Listed):
    """Variables in flat space of one to three dimensions."""

    kind: Literal["cartesian"] = "cartesian"
    coordinates: list[Coordinate | Annotated[list[Coordinate], Field(min_length=1, max_length=3)]]
    """One point for each variable; on a line, a bare number will do."""

    def layout(self, size: int) -> Layout:
        rows = [point if isinstance(point, list) else [point] for point in self.coordinates]
        for index, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise InputError(
                    f"grid.coordinates.{index}",
                    f"this point has {len(row)} coordinates and the first has {len(rows[0])}; "
                    "give every point the same number",
                )
        return self._layout(Cartesian(), np.array(rows), size)


class SphereGrid(_Listed):
    """Variables on the Earth. Distances are in kilometres."""

    kind: Literal["sphere"] = "sphere"
    coordinates: list[Annotated[list[Coordinate], Field(min_length=2, max_length=2)]]
    """[latitude, longitude] in degrees for each variable."""

    def layout(self, size: int) -> Layout:
        points = np.array(self.coordinates).reshape(-1, 2)
        if len(beyond := np.flatnonzero(abs(points[:, 0]) > 90)):
            raise InputError(
                f"grid.coordinates.{beyond[0]}",
                f"latitude {points[beyond[0], 0]:g} is beyond 90 degrees; write each point as "
                "[latitude, longitude]",
            )
        return self._layout(Sphere(), points, size)


Grid = Annotated[RingGrid | CartesianGrid | SphereGrid, Field(discriminator="kind")]
