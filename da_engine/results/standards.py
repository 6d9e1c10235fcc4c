"""The centre and scale of a regression's predictors, found from the rows met so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan.regression import RegressionTerm
from da_engine.results.checkpoint import Arrays

_WIDEST_RATIO, _FURTHEST_CENTRE = 1.5, 0.5
"""How far the scale may be from the sd so far, and the centre from the mean so far, in sds."""
_ROUNDING = 1e-12
"""A spread below this share of the mean is that of a constant."""


@dataclass(frozen=True, eq=False)
class Standard:
    """How one term standardises its predictors. Each array has a number for each predictor.

    A new centre or scale changes what the coefficients mean, and they have to be learnt again. So
    neither follows the running moments closely: each stays until it is clearly wrong.
    """

    count: Floats
    mean: Floats
    squares: Floats
    """Of the departures from `mean`."""
    centre: Floats
    """NaN before the first value."""
    scale: Floats
    """NaN until two values differ. Until then the predictor has no effect."""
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
        sd = np.sqrt(squares / np.maximum(count, 1))

        fits = (self.scale <= _WIDEST_RATIO * sd) & (sd <= _WIDEST_RATIO * self.scale)
        rescale = np.isnan(term.scale) & (sd > _ROUNDING * abs(mean)) & ~fits
        is_found = np.isnan(term.centre) & (count > 0)
        recentre = is_found & ~(abs(mean - self.centre) <= _FURTHEST_CENTRE * sd)
        return replace(
            self,
            count=count,
            mean=mean,
            squares=squares,
            centre=np.where(recentre, mean, self.centre),
            scale=np.where(rescale, sd, self.scale),
            usual=np.where(is_found, mean, self.usual),
        )


def packed(standards: Mapping[str, Standard]) -> Arrays:
    """The standards, by their terms' names, as arrays of a checkpoint."""
    return {f"standard.{name}": np.array([*vars(one).values()]) for name, one in standards.items()}


def standards_in(terms: Iterable[RegressionTerm], arrays: Arrays) -> dict[str, Standard]:
    return {term.name: Standard(*arrays[f"standard.{term.name}"].copy()) for term in terms}
