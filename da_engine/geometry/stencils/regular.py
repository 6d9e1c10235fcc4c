"""Meshes that are a product of axes, on which each coordinate is looked up by itself."""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.space import Channel, Ring, Space, Sphere
from da_engine.geometry.stencils.stencil import Stencil, box_edges

_SINGLE_PRECISION = 2.0**-24


@dataclass(frozen=True)
class Axis:
    """One axis of a mesh: increasing coordinates, and what each adds to the index of a point."""

    nodes: Floats
    offsets: Ints
    period: float | None = None

    @classmethod
    def line(cls, values: Floats, stride: int = 1) -> "Axis":
        nodes, first = np.unique(values, return_index=True)
        return cls(nodes, first * stride)

    @classmethod
    def circle(cls, values: Floats, stride: int, period: float, *, closed: bool) -> "Axis":
        """A periodic axis. Unless `closed`, a gap far wider than any other is off the grid."""
        line = cls.line(values % period, stride)
        count = len(line.nodes)
        nodes = np.concatenate([line.nodes, line.nodes + period])
        gaps = np.diff(nodes[: count + 1])
        if closed or (count > 1 and gaps.max() <= 1.5 * np.sort(gaps)[-2]):
            kept = slice(count + 1)
        else:
            start = (int(gaps.argmax()) + 1) % count
            kept = slice(start, start + count)
        return cls(nodes[kept], np.tile(line.offsets, 2)[kept], period)

    @property
    def closed(self) -> bool:
        return len(self.nodes) > 1 and bool(self.offsets[0] == self.offsets[-1])

    def bracket(self, x: Floats) -> tuple[Ints, Floats]:
        """(p, 2) offsets of the nodes on either side of each x, and (p, 2) their weights."""
        nodes = self.nodes
        if self.period is not None:
            x = x - self.period * np.round((x - (nodes[0] + nodes[-1]) / 2) / self.period)
        # An edge stored in single precision must still hold a location written in decimals.
        slack = _SINGLE_PRECISION * max(abs(nodes[0]), abs(nodes[-1]))
        if len(nodes) > 1:
            slack = min(slack, 0.01 * (nodes[1] - nodes[0]), 0.01 * (nodes[-1] - nodes[-2]))
        inside = (x >= nodes[0] - slack) & (x <= nodes[-1] + slack)
        x = np.where(inside, x, nodes[0]).clip(nodes[0], nodes[-1])
        lower = np.searchsorted(nodes, x, side="right") - 1
        upper = np.minimum(lower + 1, len(nodes) - 1)
        share = (x - nodes[lower]) / np.where(upper > lower, nodes[upper] - nodes[lower], 1)
        weights = np.column_stack([1 - share, share]) * inside[:, None]
        return self.offsets[np.column_stack([lower, upper])], weights


def find_axes(space: Space, points: Floats, mesh: tuple[int, ...] | None) -> list[Axis] | None:
    """One axis for each coordinate, or None if the points are not a product of axes."""
    shape = mesh if mesh and points.shape[1] > 1 else (len(points),)
    unclaimed = [along for along, count in enumerate(shape) if count > 1]
    axes = []
    for coordinate, column in enumerate(points.T):
        values = column.reshape(shape)
        varying = [k for k in range(len(shape)) if (values != values.take([0], axis=k)).any()]
        if len(varying) > 1 or not set(varying) <= set(unclaimed) or np.isnan(column).any():
            return None
        stride, nodes = 1, column[:1]
        if varying:
            unclaimed.remove(along := varying[0])
            stride = int(np.prod(shape[along + 1 :]))
            nodes = column[: shape[along] * stride : stride]
        if isinstance(space, Ring):
            axes.append(Axis.circle(nodes, stride, space.circumference, closed=True))
        elif isinstance(space, Channel) and coordinate == 0:
            axes.append(Axis.circle(nodes, stride, space.length, closed=True))
        elif isinstance(space, Sphere) and coordinate == 1:
            axes.append(Axis.circle(nodes, stride, 360, closed=False))
        else:
            axes.append(Axis.line(nodes, stride))
    return axes


def regular_stencil(space: Space, axes: list[Axis], locations: Floats) -> Stencil:
    """The stencil of multilinear weights, in the grid's own coordinates."""
    if isinstance(space, Sphere) and axes[1].closed:
        locations = np.column_stack([_clip_at_poles(axes[0], locations[:, 0]), locations[:, 1]])
    corners = np.zeros((len(locations), 1), dtype=np.int64)
    weights = np.ones((len(locations), 1))
    for axis, x in zip(axes, locations.T, strict=True):
        offsets, shares = axis.bracket(x)
        corners = np.hstack([corners + offsets[:, :1], corners + offsets[:, 1:]])
        weights = np.hstack([weights * shares[:, :1], weights * shares[:, 1:]])
    return Stencil(corners, weights, box_edges(len(axes)))


def _clip_at_poles(axis: Axis, latitude: Floats) -> Floats:
    """Move locations between a global grid's last row and the pole onto that row.

    Interpolating over the pole would be wrong for wind components, which change sign there.
    """
    rows = axis.nodes
    if len(rows) < 2:
        return latitude
    south = rows[0] if rows[0] + 90 <= 1.01 * (rows[1] - rows[0]) else -90
    north = rows[-1] if 90 - rows[-1] <= 1.01 * (rows[-1] - rows[-2]) else 90
    return np.clip(latitude, south, north)
