"""What an assimilation found, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Columns, Default
from da_engine.plan.screening import Verdicts


@dataclass(frozen=True, eq=False)
class Fits(Columns):
    """How each observation fared. Numbers are on the scale of its error, and NaN if unused."""

    verdict: Verdicts
    innovation: Annotated[Floats, Default(np.nan)]
    """Observed minus background."""
    residual: Annotated[Floats, Default(np.nan)]
    """Observed minus analysis."""
    background_variance: Annotated[Floats, Default(np.nan)]
    error_variance: Annotated[Floats, Default(np.nan)]
    """The variance that was used, after any downweighting."""

    @classmethod
    def blank(cls, verdicts: Verdicts) -> Self:
        """Make fits that `put` can fill in. They share `verdicts` with the caller."""
        defaults = cls.filled(len(verdicts), verdict=verdicts)
        copies = {name: column.copy() for name, column in vars(defaults).items()}
        return replace(cls(**copies), verdict=verdicts)

    def put(self, rows: Ints, fits: "Fits") -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(fits, name)


@dataclass(frozen=True, eq=False)
class Track(Columns):
    """A system's means and variances at some steps: its variables, then its estimates."""

    step: Ints
    mean: Floats
    """(T, q)"""
    variance: Floats
