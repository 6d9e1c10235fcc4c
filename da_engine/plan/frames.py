"""The centre and scale by which a learned term standardises its arguments, and how they are found.

The arguments are the variables of a polynomial, or the expressions. Each array has a number for
each of them, or one for all the variables that share a polynomial.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats, Mask

WIDEST_RATIO, _FURTHEST_CENTRE = 1.5, 0.5
"""A frame stays until its scale is wrong by that factor, or its centre by so many scales."""
_MARGIN, _LEAST_REACH = 0.5, 2.0
"""In scales: how far a polynomial goes on beyond what was seen, and at least from the centre."""
_VAGUE = 4.0
ROUNDING = 1e-12
"""A scale below this share of the centre is that of a constant."""


@dataclass(frozen=True, eq=False)
class Frame:
    centre: Floats
    scale: Floats
    is_set: Mask
    """False until the analyses have shown a size. Until then the term is its first guess."""

    def differs_from(self, wanted: "Frame") -> Mask:
        ratio = np.maximum(wanted.scale / self.scale, self.scale / wanted.scale)
        has_moved = abs(wanted.centre - self.centre) > _FURTHEST_CENTRE * wanted.scale
        return np.asarray(wanted.is_set & (~self.is_set | (ratio > WIDEST_RATIO) | has_moved))

    def taking(self, wanted: "Frame", where: Mask) -> "Frame":
        centre = np.where(where, wanted.centre, self.centre)
        return Frame(centre, np.where(where, wanted.scale, self.scale), self.is_set | where)


@dataclass(frozen=True, eq=False)
class Seen:
    """Running moments of the arguments, at the means of the analyses so far."""

    weight: Floats
    mean: Floats
    variance: Floats
    low: Floats
    high: Floats
    doubt: Floats
    """The error variance of the latest analysis. It gives a size before anything has varied."""

    @classmethod
    def nothing(cls, count: int) -> Self:
        zero, far = np.zeros(count), np.full(count, np.inf)
        return cls(zero, zero, zero, far, -far, zero)

    @property
    def has_arrived(self) -> bool:
        """Whether the analyses have come near their observations, or gone on long enough."""
        return bool(self.weight.max() >= 1)

    def after(self, values: Floats, doubt: Floats, weight: float) -> "Seen":
        """With one cycle's values (rows, arguments), which together have that weight."""
        mean = values.sum(axis=0) / len(values)
        variance = ((values - mean) ** 2).sum(axis=0) / len(values)
        seen = self._plus(mean, variance, doubt, weight)
        # Where the error was far larger than all that has been seen, the means were only guesses.
        if (guessed := self.doubt > _VAGUE**2 * (seen.variance + doubt)).any():
            afresh = Seen.nothing(len(mean))._plus(mean, variance, doubt, weight)
            seen = Seen(*np.where(guessed, afresh.pack(), seen.pack()))
        low, high = values.min(axis=0), values.max(axis=0)
        if self.has_arrived:
            low, high = np.minimum(seen.low, low), np.maximum(seen.high, high)
        return replace(seen, low=low, high=high)

    def _plus(self, mean: Floats, variance: Floats, doubt: Floats, weight: float) -> "Seen":
        total, gap = self.weight + weight, mean - self.mean
        share = weight / total
        pooled = (1 - share) * (self.variance + share * gap**2) + share * variance
        return Seen(total, self.mean + share * gap, pooled, self.low, self.high, doubt)

    def frame(self, centre: Floats | None, scale: Floats | None) -> Frame:
        """The frame that suits, with whichever of its parts are stated."""
        centre = self.mean if centre is None else centre
        if scale is None:
            scale = np.sqrt((self.mean - centre) ** 2 + self.variance + self.doubt)
            has_size = scale > ROUNDING * abs(centre)
            return Frame(centre, np.where(has_size, scale, 1), has_size)
        return Frame(centre, scale, self.weight > 0)

    def limits(self, frame: Frame) -> tuple[Floats, Floats]:
        """The values beyond which a polynomial is held level."""
        margin, reach = _MARGIN * frame.scale, _LEAST_REACH * frame.scale
        low = np.minimum(self.low - margin, frame.centre - reach)
        return low, np.maximum(self.high + margin, frame.centre + reach)

    def pack(self) -> Floats:
        return np.array(list(vars(self).values()))


def packed(frame: Frame, seen: Seen) -> Floats:
    return np.vstack([frame.centre, frame.scale, frame.is_set, seen.pack()])


def unpacked(array: Floats) -> tuple[Frame, Seen]:
    centre, scale, is_set, *rest = array.copy()
    return Frame(centre, scale, is_set > 0), Seen(*rest)
