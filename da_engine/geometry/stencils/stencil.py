"""The stencil: the grid points around some locations, and their weights."""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Stencil:
    """The c corners of the cell that holds each of p locations."""

    corners: Ints
    """(p, c) indices of grid points."""
    weights: Floats
    """(p, c) each row sums to one, or is zero where the location is outside the grid."""
    joined: Mask
    """(c, c) whether two corners are the same or share an edge."""


def box_edges(dimensions: int) -> Mask:
    """`Stencil.joined` for a box whose corners are numbered in binary, one bit an axis."""
    corner = np.arange(2**dimensions)
    joined: Mask = np.bitwise_count(corner[:, None] ^ corner) <= 1
    return joined
