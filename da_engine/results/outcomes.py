"""What an assimilation found, as plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Columns
from da_engine.plan.screening import Verdicts


@dataclass(frozen=True, eq=False)
class Fits(Columns):
    """How each observation fared. Numbers are on the scale of its error, and NaN if unused."""

    verdict: Verdicts
    innovation: Floats
    """Observed minus background."""
    residual: Floats
    """Observed minus analysis."""
    background_variance: Floats
    error_variance: Floats
    """As used: after any downweighting."""

    @classmethod
    def blank(cls, verdicts: Verdicts) -> Self:
        return cls(verdicts, *np.full((4, len(verdicts)), np.nan))

    def put(self, rows: Ints, fits: "Fits") -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(fits, name)


@dataclass(frozen=True, eq=False)
class Track(Columns):
    """The report of a system at some steps: its variables, then its estimates."""

    step: Ints
    mean: Floats
    """(T, q)"""
    variance: Floats
