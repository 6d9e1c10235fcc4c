"""What a coordinate measures, and in which unit."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "latitude",
    "longitude",
    "x",
    "y",
    "pressure",
    "depth",
    "height",
    "height above ground",
    "altitude",
    "distance",
    "parametric level",
    "level number",
    "quantity",
]
"""A `height` is above the ground or the sea, and a `distance` may be up or down. A `quantity` is
any other that levels may follow, such as a potential temperature."""

GEOGRAPHIC: tuple[Kind, Kind] = ("latitude", "longitude")
PLANAR: tuple[Kind, Kind] = ("x", "y")
HEIGHTS: tuple[Kind, ...] = ("height", "height above ground", "altitude")


@dataclass(frozen=True)
class Coordinate:
    """One coordinate of a grid or of an observation, as far as its source describes it."""

    name: str = ""
    kind: Kind | None = None
    units: str = ""
    assumed: str = ""
    """What its numbers were taken for, where they might be something else."""
