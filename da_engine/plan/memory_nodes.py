"""The posterior of the memory's settings, from the log-likelihood at a few values of each.

The log-likelihood is smooth, so a spline through the nodes stands for it however narrow the
posterior has become. Sums over a fine grid, which closes in on the peak, do the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import product

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.optimize import brentq

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.plan.terms import ParameterTerm

_REACH = 4.0
"""The nodes span so many prior standard deviations each way."""
_LONGEST_DECAY = 0.98
_USUAL_NODES, _SPACING = 9, 0.3
"""A wide prior gets more nodes, so that they are no further apart than this on their scale."""
_POINTS = {1: 256, 2: 64}
_RESOLVED = 24
"""Grid points on each axis, among those that are not negligible."""
_NEGLIGIBLE = 18.0
"""Below the peak of the log density: six standard deviations of a Gaussian."""
_MOST_ZOOMS = 6


class MemoryAxis:
    """The nodes of one setting, evenly spaced on a scale where the likelihood bends least."""

    def __init__(self, term: ParameterTerm) -> None:
        self.term, self._centre, self._sd = term, term.mean.item(), term.prior.sd.item()
        reach = self._centre + _REACH * self._sd * np.array([-1, 1])
        if term.name.endswith("decay"):
            # A decay of 1 leaves no noise at all, and a likelihood that no spline can follow.
            highest = max(_LONGEST_DECAY, (1 + term.natural(term.mean).item()) / 2)
            if highest < term.spec.ends[1]:
                reach[1] = min(reach[1], term.transformed(np.array(highest)))
        self.ends = tuple(np.clip(reach, *term.limits).tolist())
        """Transformed, as the prior is."""
        with np.errstate(all="ignore"):
            first, last = self.scaled(np.array(self.ends))
        if not np.isfinite(last - first):
            raise InputError("variance", "is too large for nodes to span; lower it, or set upper")
        if last - first < 1e-9:
            raise InputError(
                "variance", "allows only values that all give the same memory; raise it or the mean"
            )
        enough = max(int(np.ceil((last - first) / _SPACING)) + 1, _USUAL_NODES)
        self.knots = np.linspace(first, last, term.spec.nodes or enough)
        self.is_coarse = bool(self.knots[1] - self.knots[0] > 1.5 * _SPACING)
        """So coarse that any two splines may agree, and both be wrong."""
        self.values = [self._natural_at(knot) for knot in self.knots]

    def log_prior(self, transformed: Floats) -> Floats:
        return -(((transformed - self._centre) / self._sd) ** 2) / 2

    def scaled(self, transformed: Floats) -> Floats:
        natural = self.term.natural(transformed)
        if self.term.name.endswith("frequency"):
            return natural
        if self.term.name.endswith("timescale"):
            # Fisher's z of the lag-1 correlation.
            return np.asarray(np.arctanh(np.exp(-1 / np.maximum(natural, 1e-3))))
        return -np.log(1.1 - natural)

    def _natural_at(self, knot: float) -> float:
        if knot in self.knots[[0, -1]]:
            at = self.ends[0] if knot == self.knots[0] else self.ends[1]
        else:
            at = brentq(lambda u: self.scaled(np.array(u)) - knot, *self.ends)
        return float(self.term.natural(np.array(at)))


@dataclass(frozen=True, eq=False)
class _FineGrid:
    """The fine grid on one axis, and the matrices (points, live nodes) that lead to it."""

    transformed: Floats
    natural: Floats
    log_prior: Floats
    """With the width of a cell."""
    spline: Floats
    hats: Floats


@lru_cache(maxsize=64)
def _spline(axis: MemoryAxis, live: tuple[int, ...], degree: int) -> BSpline:
    return make_interp_spline(axis.knots[list(live)], np.eye(len(live)), min(degree, len(live) - 1))


@lru_cache(maxsize=64)
def _fine_grid(
    axis: MemoryAxis, live: tuple[int, ...], ends: tuple[float, ...], count: int, degree: int
) -> _FineGrid:
    width = (ends[1] - ends[0]) / count
    transformed = ends[0] + width * (np.arange(count) + 0.5)
    places = np.clip(axis.scaled(transformed), *axis.knots[[live[0], live[-1]]])
    log_prior = axis.log_prior(transformed) + np.log(width)
    matrices = (_spline(axis, live, k)(places) for k in (degree, 1))
    return _FineGrid(transformed, axis.term.natural(transformed), log_prior, *matrices)


def nodes_of(axes: Sequence[MemoryAxis]) -> list[dict[str, float]]:
    """Every combination of the axes' nodes, the last axis varying fastest."""
    names = [axis.term.name for axis in axes]
    return [dict(zip(names, row, strict=True)) for row in product(*(axis.values for axis in axes))]


class MemoryPosterior:
    def __init__(
        self, axes: Sequence[MemoryAxis], log_likelihood: Floats, count: float, degree: int = 5
    ) -> None:
        """Interpolate the log-likelihood of `count` observations; NaN marks a node that blew up."""
        self.axes, self._given = axes, (log_likelihood, count)
        table = log_likelihood.reshape([len(axis.knots) for axis in axes])
        self._shape, self.live = table.shape, _complete_part(table)
        table = table[np.ix_(*self.live)]
        # Far from the peak only the logarithm of the shortfall counts, so that one hopeless node
        # does not make the spline ring.
        top, scale = table.max(), count + 10
        compressed = np.log1p((top - table) / scale)
        live = [tuple(nodes.tolist()) for nodes in self.live]
        ends = [_span(axis, nodes) for axis, nodes in zip(axes, live, strict=True)]
        for _ in range(_MOST_ZOOMS):
            grids = [
                _fine_grid(*each, _POINTS[len(axes)], degree)
                for each in zip(axes, live, ends, strict=True)
            ]
            log_density = -scale * np.expm1(_along([grid.spline for grid in grids], compressed))
            log_density += reduce(np.add.outer, [grid.log_prior for grid in grids])
            peak = log_density.max()
            held = np.nonzero(log_density > peak - _NEGLIGIBLE)
            if min(map(np.ptp, held)) >= _RESOLVED:
                break
            ends = [
                _around(at, span, len(log_density)) for at, span in zip(held, ends, strict=True)
            ]
        density = np.exp(log_density - peak)
        self._grids, self._mass = grids, density / density.sum()
        self.log_evidence = float(top + peak + np.log(density.sum()))
        """But for a constant."""

    @cached_property
    def weights(self) -> Floats:
        """The weight of each node, which takes the mass around it in proportion to its nearness."""
        return self._on_nodes(_along([grid.hats.T for grid in self._grids], self._mass))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each setting, in natural units."""
        pairs = [(grid.natural, self._marginal(k)) for k, grid in enumerate(self._grids)]
        mean = np.array([mass @ values for values, mass in pairs])
        return mean, np.array([mass @ (values - mass @ values) ** 2 for values, mass in pairs])

    @cached_property
    def spline_error(self) -> Floats:
        """How far each mean moves under a cruder spline."""
        return abs(MemoryPosterior(self.axes, *self._given, degree=3).moments[0] - self.moments[0])

    def influence(self) -> Floats:
        """(settings, nodes) the derivative of each mean by the log-likelihood at each node."""
        splines, rows = [grid.spline.T for grid in self._grids], []
        for k, grid in enumerate(self._grids):
            anomaly = (grid.natural - self.moments[0][k]).reshape(-1, *[1] * (len(splines) - k - 1))
            rows.append(self._on_nodes(_along(splines, self._mass * anomaly)))
        return np.array(rows)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """(levels, settings) the quantiles of each setting, in natural units."""
        masses = map(self._marginal, range(len(self._grids)))
        return np.column_stack(
            [
                np.interp(levels, mass.cumsum() - mass / 2, grid.natural)
                for mass, grid in zip(masses, self._grids, strict=True)
            ]
        )

    def beyond_reach(self, k: int) -> bool:
        """Whether much of the mass lies against an end of the nodes that is not a stated limit."""
        axis, grid = self.axes[k], self._grids[k]
        ends = np.array(_span(axis, tuple(self.live[k].tolist())))
        is_near = abs(grid.transformed - ends[:, None]) < np.ptp(ends) / 50
        return bool(((is_near @ self._marginal(k) > 0.05) & (ends != axis.term.limits)).any())

    def _marginal(self, k: int) -> Floats:
        return np.asarray(self._mass if self._mass.ndim == 1 else self._mass.sum(axis=1 - k))

    def _on_nodes(self, live: Floats) -> Floats:
        table = np.zeros(self._shape)
        table[np.ix_(*self.live)] = live
        return table.ravel()


def can_interpolate(axes: Sequence[MemoryAxis], log_likelihood: Floats) -> bool:
    table = log_likelihood.reshape([len(axis.knots) for axis in axes])
    return min(map(len, _complete_part(table))) >= 3


def _complete_part(table: Floats) -> list[Ints]:
    """The rows and columns that are left once those with most NaN have gone, until none has any."""
    live = [np.arange(size) for size in table.shape]
    while (dead := np.isnan(table[np.ix_(*live)])).any():
        shares = [np.moveaxis(dead, k, 0).reshape(len(at), -1).mean(1) for k, at in enumerate(live)]
        k = int(np.argmax([share.max() for share in shares]))
        live[k] = np.delete(live[k], shares[k].argmax())
    return live


def _span(axis: MemoryAxis, live: tuple[int, ...]) -> tuple[float, ...]:
    if len(live) == len(axis.knots):
        return axis.ends
    inner = axis.term.transformed(np.array([axis.values[live[0]], axis.values[live[-1]]]))
    return tuple(np.where([live[0] == 0, live[-1] == len(axis.knots) - 1], axis.ends, inner))


def _around(held: Ints, span: tuple[float, ...], count: int) -> tuple[float, ...]:
    start, end = span
    cell = (end - start) / count
    return start + cell * max(held.min() - 2, 0), start + cell * min(held.max() + 3, count)


def _along(matrices: list[Floats], table: Floats) -> Floats:
    """Apply a matrix on each of one or two axes."""
    table = matrices[0] @ table
    return table if len(matrices) == 1 else table @ matrices[1].T
