"""The centre and scale of a regression's predictors, found from the rows met so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan.frames import ROUNDING, WIDEST_RATIO
from da_engine.plan.regression import RegressionTerm
from da_engine.results.checkpoint import Arrays


@dataclass(frozen=True, eq=False)
class Standard:
    """A term's frame, and the moments that it comes from. Each has a number for each predictor.

    A found centre never moves: that would leave a constant, for which the term has no column. A
    found scale only grows, since a tighter prior can be added to a belief but not taken out again.
    """

    count: Floats
    mean: Floats
    squares: Floats
    """Of the departures from `mean`."""
    centre: Floats
    """If found, the mean in the first cycle that had a value, and NaN before."""
    scale: Floats
    """If found, NaN until a value differs from the centre."""
    usual: Floats
    """What stands for a missing value: the centre if that is given, or else the mean."""

    @classmethod
    def at_start(cls, term: RegressionTerm) -> Self:
        zero = np.zeros(len(term.predictors))
        return cls(zero, zero, zero, term.centre, term.scale, term.centre)

    def applied(self, X: Floats) -> Floats:
        """Standardise predictors (p, k), which are NaN where missing."""
        standardised = (np.where(np.isnan(X), self.usual, X) - self.centre) / self.scale
        standardised[np.isnan(standardised)] = 0
        return np.asarray(standardised)

    def after(self, term: RegressionTerm, X: Floats) -> Self:
        """The standard once one cycle's predictors (p, k) have been met (Chan et al. 1979)."""
        known = ~np.isnan(X)
        count = self.count + known.sum(axis=0)
        before = np.where(known, X - self.mean, 0)
        mean = self.mean + before.sum(axis=0) / np.maximum(count, 1)
        squares = self.squares + self.count * (mean - self.mean) ** 2
        squares += (np.where(known, X - mean, 0) ** 2).sum(axis=0)

        usual = np.where(np.isnan(term.centre) & (count > 0), mean, self.usual)
        wanted = np.sqrt(squares / np.maximum(count, 1) + (mean - usual) ** 2)
        has_size = (count > 0) & (wanted > ROUNDING * abs(mean))
        is_outgrown = np.isnan(term.scale) & has_size & ~(wanted <= WIDEST_RATIO * self.scale)
        centre = np.where(np.isnan(self.centre), usual, self.centre)
        scale = np.where(is_outgrown, wanted, self.scale)
        return type(self)(count, mean, squares, centre, scale, usual)


def packed(standards: Mapping[str, Standard]) -> Arrays:
    """The standards, by their terms' names, as arrays of a checkpoint."""
    return {f"standard.{name}": np.array([*vars(one).values()]) for name, one in standards.items()}


def standards_in(terms: Iterable[RegressionTerm], arrays: Arrays) -> dict[str, Standard]:
    return {term.name: Standard(*arrays[f"standard.{term.name}"].copy()) for term in terms}
