"""Between the numbers in a file and the values they stand for (CF conventions 2.5.1 and 8.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats


@dataclass(frozen=True)
class Encoding:
    """value = scale * number + offset, unless the number is a fill or outside [low, high]."""

    dtype: np.dtype[Any]
    """How the stored bits are read, which is unsigned for a signed type marked `_Unsigned`."""
    scale: float = 1
    offset: float = 0
    fills: tuple[float, ...] = ()
    blank: float = np.nan
    """What is written for a missing value."""
    low: float = -np.inf
    high: float = np.inf

    def decode(self, stored: NDArray[Any]) -> Floats:
        """The values, with NaN for every kind of missing one."""
        numbers = stored.astype(self.dtype, copy=False)
        with np.errstate(all="ignore"):
            values = numbers.astype(np.float64)
            missing = np.isin(numbers, self.fills) | (values < self.low) | (values > self.high)
            if (self.scale, self.offset) != (1, 0):
                values *= self.scale
                values += self.offset
        values[missing | np.isinf(values)] = np.nan
        return values

    def encode(self, values: Floats) -> tuple[NDArray[Any], int]:
        """The nearest numbers that read back as values, and how many had to be clipped."""
        missing = np.isnan(values)
        with np.errstate(over="ignore"):
            exact = (np.where(missing, self.offset, values) - self.offset) / self.scale
        wanted = exact if self.dtype.kind == "f" else np.rint(exact)
        low, high = self._limits()
        numbers = wanted.clip(low, high).astype(self.dtype)
        hit = np.isin(numbers, self.fills)
        upward = np.where(exact == numbers, numbers < high, exact > numbers)[hit]
        while (stuck := np.isin(numbers[hit], self.fills)).any():
            numbers[hit] = np.where(stuck, self._next(numbers[hit], upward), numbers[hit])
        if missing.any():
            numbers[missing] = self.blank
        return numbers, int((((wanted < low) | (wanted > high)) & ~missing).sum())

    def _limits(self) -> tuple[float, float]:
        """The smallest and largest numbers that are values."""
        if self.dtype.kind == "f":
            largest = float(np.finfo(self.dtype).max)
            low, high = max(self.low, -largest), min(self.high, largest)
        else:
            # Beyond 2^53 a float64 may round up, past the end of the type.
            low = np.ceil(max(self.low, np.iinfo(self.dtype).min, -(2**53)))
            high = np.floor(min(self.high, np.iinfo(self.dtype).max, 2**53))
        ends = np.array([low, high]).astype(self.dtype)
        while (stuck := np.isin(ends, self.fills)).any():
            ends = np.where(stuck, self._next(ends, np.array([True, False])), ends)
        return float(ends[0]), float(ends[1])

    def _next(self, numbers: NDArray[Any], upward: NDArray[np.bool_]) -> NDArray[Any]:
        if self.dtype.kind == "f":
            towards = np.where(upward, np.inf, -np.inf).astype(self.dtype)
            return np.asarray(np.nextafter(numbers, towards))
        return np.asarray(np.where(upward, numbers + 1, numbers - 1))
