"""The common shape of every format: named columns, which are loaded once their roles are known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Ints, Mask
from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import Coordinate
from service.core.errors import TooLarge
from service.schemas.reading import HowRead, UnreadableRow
from service.schemas.table import Code

Cells = NDArray[Any]
"""One column: objects that are all strings, or floats with NaN for a gap."""

MAX_LISTED = 100
BYTES_PER_VALUE = 32


def check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLarge(
            "file", f"it unpacks to more than {max_bytes:,} bytes; send it as several batches"
        )


def as_text(cells: Cells) -> Cells:
    """Cells as strings, whole numbers without a decimal point."""
    if cells.dtype == object:
        return cells
    distinct, codes = np.unique(cells, return_inverse=True)
    texts = ["" if np.isnan(x) else str(x).removesuffix(".0") for x in distinct.tolist()]
    return np.array(texts, dtype=object)[codes]


@dataclass(frozen=True)
class Column:
    name: str
    units: str = ""
    sample: Sequence[str] = ()
    """Its first few cells, if they are text."""
    calendar: str = "proleptic_gregorian"
    meanings: Sequence[tuple[str, int, int]] = ()
    """Of flags: a meaning, a mask, and what the flag's bits under the mask are if it holds."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    axis: Coordinate | None = None
    """What it is as a coordinate, where the format defines that."""


@dataclass(frozen=True)
class Flag:
    """A column of quality flags."""

    column: int
    accept: Sequence[Code] | None = None
    """None if they are to be judged by what they say."""


@dataclass(frozen=True)
class ValueColumn:
    """A column of values, the name of what it measures, and the columns that speak of it."""

    value: int
    name: str | None = None
    sd: int | None = None
    variance: int | None = None
    unit: int | None = None
    flags: Sequence[Flag] = ()


@dataclass(frozen=True)
class Roles:
    """What columns mean, each given by its position."""

    time: Sequence[int] = ()
    zone: int | None = None
    series: Sequence[ValueColumn] = ()
    where: Mapping[int, Sequence[Code]] = field(default_factory=dict)
    missing: Mapping[int, Sequence[float | str]] = field(default_factory=dict)
    predictors: Mapping[str, int] = field(default_factory=dict)
    """These may have another role too, such as the offset."""
    ignored: Sequence[int] = ()
    sensor: int | None = None
    offset: int | None = None
    index: int | None = None
    location: Sequence[int] = ()
    levels: Sequence[int] = ()
    """The columns that the format offers as the third of `location`."""
    field: int | None = None
    platform: int | None = None

    def numeric(self) -> list[int]:
        of_series = [c for each in self.series for c in (each.value, each.sd, each.variance)]
        every = (*of_series, self.offset, *self.location, *self.predictors.values())
        return sorted({column for column in every if column is not None})

    def essential(self) -> list[int]:
        """Those without which a row is incomplete."""
        every = (*self.numeric(), *self.time, self.sensor, self.index, self.field, self.platform)
        return sorted({column for column in every if column is not None})

    def used(self) -> list[int]:
        flags = [flag.column for each in self.series for flag in each.flags]
        every = (*self.essential(), self.zone, *self.where, *flags, *(s.unit for s in self.series))
        return sorted({column for column in every if column is not None})


class Rows:
    """Loaded columns, and the account of the rows that have proved unusable."""

    def __init__(self, line: Ints, cells: dict[int, Cells], width: Ints | None = None) -> None:
        self.line = line
        self.cells = cells
        self.width = width
        """How many cells each row has, where rows can end early."""
        self.place = np.arange(len(line))
        """Among the rows as they were loaded."""
        self.usable = np.ones(len(line), dtype=bool)
        self.fault_count = 0
        self._faults: list[tuple[int, str, str]] = []

    def keep(self, kept: Mask) -> None:
        """Forget the other rows."""
        self.line, self.usable, self.place = self.line[kept], self.usable[kept], self.place[kept]
        self.cells = {column: cells[kept] for column, cells in self.cells.items()}
        self.width = None if self.width is None else self.width[kept]

    def drop(
        self, bad: Mask, setting: str, reason: Callable[[int], str], among: Mask | None = None
    ) -> None:
        """Clear `bad` rows from the usable ones, or only from `among`. The first reason counts."""
        usable = self.usable if among is None else among
        rows = np.flatnonzero(bad & usable)
        usable[rows] = False
        self.fault_count += len(rows)
        self._faults += [
            (int(self.line[i]), reason(i), setting) for i in rows[:MAX_LISTED].tolist()
        ]
        self._faults = sorted(self._faults, key=lambda fault: fault[0])[:MAX_LISTED]

    def unreadable(self) -> tuple[UnreadableRow, ...]:
        return tuple(UnreadableRow(line=line, reason=reason) for line, reason, _ in self._faults)

    def nothing_usable(self) -> InputError:
        if not self._faults:
            return InputError("file", "it has no rows of observations")
        line, reason, setting = self._faults[0]
        return InputError(setting, f"no row is usable; on line {line}, {reason}")


@dataclass(frozen=True)
class Frame:
    """An opened file."""

    columns: Sequence[Column]
    load: Callable[[Sequence[int]], Rows]
    how: HowRead
    preamble: Sequence[str] = ()
    roles: Roles = field(default_factory=Roles)
    """The roles that the format itself gives to columns."""
    one_place: bool = False
    """Whether the format says that every row is of one station."""
    is_closed: bool = False
    """Whether the format defines every column, so that none is judged by its heading."""
    is_empty: bool = False
    """Whether it is known to have no rows."""


def no_rows(how: HowRead) -> Frame:
    return Frame((), lambda _: Rows(np.zeros(0, dtype=np.int64), {}), how, is_empty=True)
