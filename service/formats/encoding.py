"""Between the numbers in a file and the values they stand for (CF conventions 2.5.1 and 8.1)."""

from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError

LIMITS = ("valid_range", "valid_min", "valid_max")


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


def encoding(variable: "netCDF4.Variable[Any]") -> Encoding:
    stored = variable.dtype.newbyteorder("=")
    unsigned = (
        stored.kind == "i" and str(getattr(variable, "_Unsigned", "")).strip().lower() == "true"
    )
    dtype = np.dtype(f"u{stored.itemsize}") if unsigned else stored

    def as_stored(numbers: NDArray[Any]) -> list[float]:
        """Attributes are often of a wider type than their variable, as is 1e20 on a float32."""
        with np.errstate(all="ignore"):
            cast = numbers.astype(dtype)
        exact = dtype.kind == "f" or numbers.dtype == stored
        return [*(cast if exact else cast[cast == numbers]).tolist()]

    scale = float(next(iter(_numbers(variable, "scale_factor")), 1))
    offset = float(next(iter(_numbers(variable, "add_offset")), 0))
    if not scale or not np.isfinite([scale, offset]).all():
        raise InputError(
            "forecast_file",
            f"{variable.name!r} has scale_factor {scale:g} and add_offset {offset:g}; correct them",
        )
    default = as_stored(np.array([netCDF4.default_fillvals[stored.str[1:]]], dtype=stored))
    declared = as_stored(_numbers(variable, "_FillValue"))
    marked = declared + as_stored(_numbers(variable, "missing_value"))
    # Cells never written hold the default fill, but bytes have too few values to spare one.
    fills = marked if declared or stored.itemsize == 1 else marked + default
    blank = [*marked, np.nan if dtype.kind == "f" else default[0]][0]

    stated = [
        (end, number)
        for attribute, ends in zip(LIMITS, ([0, 1], [0], [1]), strict=True)
        for end, number in zip(ends, _numbers(variable, attribute), strict=False)
    ]
    are_values = _limit_values([number for _, number in stated], dtype, scale, offset)
    limits = [-np.inf, np.inf]
    for end, number in stated:
        if are_values:
            limits[end if scale > 0 else 1 - end] = np.rint((float(number) - offset) / scale)
        elif held := as_stored(np.array([number])):
            limits[end] = held[0]
    finite = tuple(fill for fill in fills if np.isfinite(fill))
    return Encoding(dtype, scale, offset, finite, blank, limits[0], limits[1])


def _limit_values(limits: list[Any], dtype: np.dtype[Any], scale: float, offset: float) -> bool:
    """Whether a valid range limits the unpacked values, and not the stored integers.

    CF wants the range in the stored type. One in floats is by custom in unpacked units, as in
    NCEP's files, unless it makes sense only as stored numbers.
    """
    if dtype.kind == "f" or not any(isinstance(limit, np.floating) for limit in limits):
        return False
    ends, held = np.array(limits, dtype=float), np.iinfo(dtype)
    if not ((ends == np.rint(ends)) & (ends >= held.min) & (ends <= held.max)).all():
        return True
    packed = (ends - offset) / scale
    leaves_nothing = len(ends) > 1 and (packed.min() > held.max or packed.max() < held.min)
    return not (leaves_nothing or np.abs(packed).max() > 4 * held.max)


def _numbers(variable: "netCDF4.Variable[Any]", attribute: str) -> NDArray[Any]:
    if attribute not in variable.ncattrs():
        return np.empty(0)
    numbers = np.ravel(variable.getncattr(attribute))
    try:
        return numbers if numbers.dtype.kind in "fiu" else numbers.astype(float)
    except (ValueError, TypeError):
        raise InputError(
            "forecast_file", f"the {attribute} of {variable.name!r} is not a number; correct it"
        ) from None
