"""Observations as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.columns import Columns, Default, is_constant, repeated
from da_engine.core.named import NO_NAMES, Named, named, names_in, with_names


@dataclass(frozen=True, eq=False)
class Observations(Columns):
    step: Annotated[Ints, Default(0)]
    time: Annotated[Floats, Default(np.nan)]
    """The exact instant: see `Clock.instant`."""
    sensor: Annotated[Ints, Default(-1)]
    """A place in `Plan.row_names`, or -1."""
    index: Annotated[Ints, Default(-1)]
    """The variable observed, or -1."""
    field: Annotated[Ints, Default(-1)]
    """The field read at `location`, or -1."""
    location: Floats
    """(p, d + 1) coordinates and level, or NaN."""
    predicted: Annotated[Ints, Default(-1)]
    """The column of the client's own predictions that belongs to the row, or -1."""
    value: Annotated[Floats, Default(np.nan)]
    """NaN if missing."""
    variance: Annotated[Floats, Default(np.nan)]
    offset: Annotated[Floats, Default(0.0)]
    predictors: Named
    """All that came with the row, whether or not a term uses them; NaN if missing."""

    @classmethod
    def filled(cls, count: int, **given: NDArray[Any]) -> Self:
        return super().filled(count, **{"predictors": NO_NAMES} | given)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if names := names_in(*(part.predictors for part in parts if len(part))):
            parts = [replace(part, predictors=with_names(part.predictors, names)) for part in parts]
        return super().join(parts)

    def pack(self, prefix: str) -> dict[str, NDArray[Any]]:
        """As for any columns, with an array for each predictor."""
        packed = super().pack(prefix)
        del packed[f"{prefix}predictors"]
        for name in names_in(self.predictors):
            packed[f"{prefix}predictors.{name}"] = np.ascontiguousarray(self.predictors[name])
        return packed

    @classmethod
    def unpack(cls, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Self:
        rows, start = super().unpack(arrays, prefix), f"{prefix}predictors."
        columns = {key[len(start) :]: a for key, a in arrays.items() if key.startswith(start)}
        return replace(rows, predictors=named(columns, len(rows))) if columns else rows

    @classmethod
    def of(cls, count: int, dimensions: int, **given: NDArray[Any]) -> Self:
        """Build rows from some columns. Those that are not given say "none"."""
        return cls.filled(count, **{"location": np.full((1, dimensions + 1), np.nan)} | given)

    def at_step(self, step: int) -> Self:
        return replace(self, step=repeated(np.array([step]), len(self)))

    @property
    def is_missing(self) -> Mask:
        return np.isnan(self.value) | np.isnan(self.offset)

    def identity(self) -> list[NDArray[Any]]:
        """The columns that tell one observation from another, leaving out any that are constant."""
        sensor = np.where(self.index >= 0, -1, self.sensor)
        keys = [self.step, self.time, sensor, self.index, self.field]
        if not is_constant(self.location):
            keys += list(np.nan_to_num(self.location, nan=np.inf).T)
        keys.append(np.where(self.sensor >= 0, -1, self.predicted))
        return [key for key in keys if not is_constant(key)]

    def canonical_order(self) -> Ints:
        """The order by step, time and identity; equals stay as they came."""
        keys = self.identity()
        undecided = np.ones(max(len(self) - 1, 0), dtype=bool)
        for key in keys:
            if (undecided & (key[1:] < key[:-1])).any():
                return np.lexsort(keys[::-1])
            undecided &= key[1:] == key[:-1]
        return np.arange(len(self))
