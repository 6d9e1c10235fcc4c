"""What reading a file gives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from da_engine.core.arrays import Floats, Ints
from da_engine.core.named import Named
from da_engine.geometry.coordinate import Coordinate
from da_engine.results.findings import Finding

Format = Literal["text", "xlsx", "xls", "json", "parquet", "netcdf", "ioda", "dart"]
Compression = Literal["gzip", "bzip2", "xz", "zstd", "zip"]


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
    compression: Compression | None = None

    member: str | None = None
    """The file that was read from a zip archive."""

    encoding: str | None = None
    sheet: str | None = None

    records: str | None = None
    """The path to the rows in a JSON file."""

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
    flag_columns: list[str] = []

    units: dict[str, str] = {}
    """By sensor or field, the units that its values came in; the first hundred."""

    rows_left_out: int = 0
    """How many rows `table.where` did not select."""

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

    predictors: Named
    """By the names that were asked for, as the file has them; NaN if the cell is missing."""

    unit: Ints
    """An index into `units`, for the value, its error and its offset; -1 if none is stated."""

    flag: NDArray[np.bytes_]
    """The quality flag that condemns the value, in UTF-8; empty if none does."""

    fields: tuple[str, ...]
    units: tuple[str, ...]

    unreadable_count: int
    """Rows left out of the columns above, plus single values left out of rows with several."""

    unreadable: tuple[UnreadableRow, ...]
    """The first of those, with reasons."""

    ignored_columns: tuple[str, ...]
    how: HowRead
    findings: tuple[Finding, ...] = ()

    axes: tuple[Coordinate, ...] = ()
    """Of the columns of `location` that the file has."""

    platform: NDArray[np.bytes_] | None = None
    """In UTF-8, if a column gives it; empty for the rows of sensors."""

    def __len__(self) -> int:
        return len(self.line)
