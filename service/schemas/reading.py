"""What reading a file gives."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from da_engine.core.arrays import Floats, Ints

Format = Literal["text", "xlsx", "netcdf", "ioda", "dart"]


class UnreadableRow(BaseModel):
    """A row, or one value of it, that could not be used."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    line: int
    """The line of a text file, the row of a sheet, or the number of a record; the first is 1."""

    reason: str


class HowRead(BaseModel):
    """What was found out about a file. What does not apply to its format is null."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    format: Format = "text"
    compression: Literal["gzip"] | None = None
    encoding: str | None = None
    sheet: str | None = None

    delimiter: str | None = None
    """A space stands for any run of spaces and tabs."""

    decimal: Literal[".", ","] | None = None

    header_line: int | None = None
    """The line that names the columns. Without one they are `column 1`, `column 2`, ..."""

    columns: list[str] = []
    """Every column of the file, by the name that `table` may use for it."""

    time_columns: list[str] = []
    time_format: str | None = None

    timezone: str | None = None
    """The zone given to timestamps that have no offset."""

    value_columns: list[str] = []
    location_columns: list[str] = []

    notes: list[str] = []
    """Whatever else was decided or deserves a look, such as a skipped row of units."""


@dataclass(frozen=True)
class Reading:
    """Observations as columns of equal length, in the file's order. Columns may be read-only."""

    line: Ints
    """The line, row or record number, from 1."""

    time: Floats
    """Seconds since the Unix epoch, or plain numbers, or NaN if no time was asked for."""

    sensor: Ints
    """An index into [*sensors, *inputs]; -1 if the row is placed by index or location."""

    index: Ints
    """An index into the state; -1 if none."""

    location: Floats
    """(p, 3): first coordinate or latitude, second or longitude, level; NaN where absent."""

    field: Ints
    """An index into `fields`; -1 if none."""

    value: Floats
    """NaN if missing."""

    variance: Floats
    """NaN if not given."""

    offset: Floats
    """0 without an offset column; NaN if the cell is missing."""

    fields: tuple[str, ...]

    unreadable_count: int
    """Rows left out of the columns above, plus single values left out of rows with several."""

    unreadable: tuple[UnreadableRow, ...]
    """The first of those, with reasons."""

    ignored_columns: tuple[str, ...]
    how: HowRead

    def __len__(self) -> int:
        return len(self.line)
