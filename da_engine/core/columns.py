"""Tables that are held as one array for each column, and ways to group their rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Ints, Mask

Rows = slice | Ints | Mask

_LENGTH = "#"
"""The key of the packed row count, which no column can have as its name."""


@dataclass(frozen=True)
class Default:
    """What a column holds where it was not given or not stored: `Annotated[Ints, Default(-1)]`."""

    value: float | bytes


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays of equal length. A column that is the same throughout may be a broadcast view."""

    @classmethod
    def filled(cls, count: int, **given: NDArray[Any]) -> Self:
        """Build `count` rows from full or one-row columns, and the defaults of the others."""
        columns = {
            column.name: np.array([note.value])
            for column in fields(cls)
            for note in getattr(column.type, "__metadata__", ())
            if isinstance(note, Default)
        } | given
        return cls(**{name: repeated(column, count) for name, column in columns.items()})

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Rows) -> Self:
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(**{name: _take(column, rows) for name, column in vars(self).items()})

    def where(self, kept: Mask) -> Self:
        """Select rows as self[kept] does, but without a copy if all are kept."""
        return self if kept.all() else self[kept]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: _join([vars(p)[name] for p in parts]) for name in vars(parts[0])})

    def pack(self, prefix: str) -> dict[str, NDArray[Any]]:
        """Give the columns as plain arrays, in which a constant column is one row."""
        packed = {
            prefix + name: column[:1] if is_constant(column) else column
            for name, column in vars(self).items()
        }
        return packed | {prefix + _LENGTH: np.array([len(self)])}

    @classmethod
    def unpack(cls, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Self:
        """Read what `pack` gave. A column that has been added since takes its default."""
        stored = {f.name: arrays[prefix + f.name] for f in fields(cls) if prefix + f.name in arrays}
        return cls.filled(int(arrays[prefix + _LENGTH][0]), **stored)


def runs(keys: NDArray[Any]) -> Ints:
    """Find the bounds of each run of equal keys: run i is from bounds[i] to bounds[i + 1]."""
    if not len(keys):
        return np.zeros(1, dtype=np.int64)
    return np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]])


def ranked(keys: Ints) -> tuple[Ints, Ints]:
    """Sort the distinct keys, and find each key's place among them. Dense keys are quick."""
    low = keys.min(initial=2**62)
    if not len(keys) or keys.max() - low > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    above = keys - low
    is_met = np.bincount(above) > 0
    places = above if is_met.all() else (is_met.cumsum() - 1)[above]
    return np.flatnonzero(is_met) + low, places


def is_constant(column: NDArray[Any]) -> bool:
    if len(column) < 2 or column.strides[0] == 0:
        return True
    if column.dtype.kind != "f":
        return bool((column[-1:] == column[:1]).all() and (column == column[0]).all())
    return bool(((column == column[0]) | ((column != column) & (column[0] != column[0]))).all())


def repeated(column: NDArray[Any], count: int) -> NDArray[Any]:
    """View a column of one row as `count` rows. A full one is left as it is."""
    return column if len(column) == count else np.broadcast_to(column, (count, *column.shape[1:]))


def _take(column: NDArray[Any], rows: slice | NDArray[Any]) -> NDArray[Any]:
    if isinstance(rows, slice) or column.strides[0] or not len(column):
        return column[rows]
    return np.broadcast_to(column[:1], (len(rows), *column.shape[1:]))


def _join(columns: list[NDArray[Any]]) -> NDArray[Any]:
    if all(len(column) == 1 or column.strides[0] == 0 for column in columns):
        firsts = np.concatenate([column[:1] for column in columns])
        if is_constant(firsts):
            return repeated(firsts[:1], sum(map(len, columns)))
    return np.concatenate(columns)
