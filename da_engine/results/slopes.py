"""Regressions of standardised innovations z on covariates, kept as running sums.

A covariate must be known before its observation is. It is standardised by its moments so far, and
never by later ones, which would depend on z: a forecast follows the innovations before it. If all
is well, the sum of z times any such feature is then a martingale (So and Shin 1999).
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Columns, ranked, runs

FEATURES = 2
"""Of a standardised covariate u: u itself, for a slope, and u^2 - 1, for a curvature."""
_FURTHEST = 2.5
"""u is held to this, so that a few far values cannot carry a regression."""
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Slopes(Columns):
    """Sums for each of k covariates. Row 0 pools the others, which each standardise their own.

    The first seven are (rows, k). The rest are of the features f, and are (rows, k, FEATURES).
    """

    origin: Floats
    """The first value. Moments about it keep their digits."""
    weight: Floats
    first_moment: Floats
    second_moment: Floats
    count: Floats
    z: Floats
    zz: Floats
    f: Floats
    ff: Floats
    zf: Floats
    by_cycle: Floats
    """The sum of the squares of each cycle's part of `zf`: within a cycle, errors are shared."""

    @classmethod
    def zeros(cls, rows: int, k: int = 1) -> Self:
        return cls.unpacked(np.zeros((rows, k, 7 + (len(fields(cls)) - 7) * FEATURES)))

    def packed(self) -> Floats:
        return np.concatenate([np.atleast_3d(column) for column in vars(self).values()], axis=2)

    @classmethod
    def unpacked(cls, array: Floats) -> Self:
        of_features = np.split(array[..., 7:], len(fields(cls)) - 7, axis=2)
        return cls(*np.moveaxis(array[..., :7], 2, 0), *of_features)

    def usual(self, row: int, k: int) -> float:
        """The mean of a covariate that has varied, to about a tenth of its sd. `row` is not 0."""
        gap = self.first_moment[row, k] / self.weight[row, k]
        variance = self.second_moment[row, k] / self.weight[row, k] - gap**2
        digits = 1 - int(np.log10(variance) // 2) if variance > 0 else 300
        return round(float(self.origin[row, k] + gap), digits)

    def spread_ratio(self) -> Floats:
        """(rows, k) the size of z, over the covariate's spread in the units of its weights."""
        scatter = np.nan_to_num(self.second_moment - self.first_moment**2 / self.weight)
        scatter[0] = scatter[1:].sum(axis=0)
        return np.sqrt(self.zz / scatter)

    def extend(self, row: Ints, cycle: Ints, z: Floats, C: Floats, weight: Floats) -> None:
        """Add observations from later cycles, in place. No `row` is 0.

        C (p, k) holds the covariates, and NaN where there is none. They count towards their mean
        and spread by `weight`, so that a forecast from a vague prior does not decide either.
        """
        cycles, rank = ranked(cycle)
        keys, group = ranked(row * len(cycles) + rank)
        rows, ranks = np.divmod(keys, len(cycles))

        def add(total: Floats, term: Floats, where: Ints = row) -> None:
            by_row = np.bincount(where, term, len(total))
            by_row[0] = by_row.sum()
            total += by_row

        for k, covariate in enumerate(C.T):
            is_known = np.isfinite(covariate)
            u = self._standardised(k, rows, group, covariate, weight * is_known)
            known = z * (has_varied := is_known & np.isfinite(u))
            u = np.where(has_varied, u, 0).clip(-_FURTHEST, _FURTHEST)
            add(self.count[:, k], has_varied * 1.0)
            add(self.z[:, k], known)
            add(self.zz[:, k], known**2)
            for j, f in enumerate([u, u**2 - has_varied]):
                add(self.f[:, k, j], f)
                add(self.ff[:, k, j], f**2)
                add(self.zf[:, k, j], parts := _by(group, known * f), rows)
                squares = np.bincount(rows, parts**2, len(self))
                squares[0] = (np.bincount(ranks, parts) ** 2).sum()
                self.by_cycle[:, k, j] += squares

    def _standardised(self, k: int, rows: Ints, group: Ints, c: Floats, w: Floats) -> Floats:
        """Standardise each value by its row's moments to the end of its cycle. NaN if constant."""
        row, has_weight = rows[group], w > 0
        if len(new := np.flatnonzero(has_weight & (self.weight[row, k] == 0))):
            new = new[np.argsort(group[new], kind="stable")]
            firsts = new[runs(row[new])[:-1]]
            self.origin[row[firsts], k] = c[firsts]
        gap = np.where(has_weight, c - self.origin[row, k], 0)
        totals = self.weight[:, k], self.first_moment[:, k], self.second_moment[:, k]
        W, first, second = (
            _accumulated(total, rows, _by(group, term))
            for total, term in zip(totals, (w, w * gap, w * gap**2), strict=True)
        )
        mean, size = first / W, abs(self.origin[rows, k]) + np.sqrt(second / W)
        sd = np.sqrt(second / W - mean**2)
        # The spread is a difference of squares, and so has only half of their digits.
        has_varied = (sd > _ROUNDING * size) & (sd > np.sqrt(_ROUNDING) * abs(mean))
        return np.asarray((gap - mean[group]) / np.where(has_varied, sd, np.nan)[group])


def _by(group: Ints, term: Floats) -> Floats:
    return np.asarray(np.bincount(group, term), dtype=float)


def _accumulated(totals: Floats, rows: Ints, terms: Floats) -> Floats:
    """Add the terms, which are in order of row, to their rows' totals. Gives each on the way."""
    bounds, running = runs(rows), np.empty(len(terms))
    starts, lengths = bounds[:-1], np.diff(bounds)
    terms[starts] += totals[rows[starts]]
    # One sum over all rows would drown those in small units.
    for length in np.unique(lengths).tolist():
        places = starts[lengths == length, None] + np.arange(length)
        running[places] = terms[places].cumsum(axis=1)
    totals[rows[starts]] = running[bounds[1:] - 1]
    return running
