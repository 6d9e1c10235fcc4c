"""Finding the table in the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from service.formats.observations.frame import Column
from service.formats.observations.headings import is_flag
from service.formats.observations.names import Names, quote, time_part
from service.formats.observations.numerals import GAPS
from service.formats.observations.spellings import looks_like_date
from service.formats.units import kind_of
from service.schemas.reading import HowRead

HEAD_ROWS = 250
"""The table must start within this many rows, not counting comments and blank lines."""

_NUMBER_OR_CLOCK = re.compile(
    r"[-+\u2212(]?[.,]?\d(?:[\d.,:']|[ \xa0\u202f]\d{3}\b)*(?:[eEdD][-+]?\d+)?\)?"
)
_COMMENT = re.compile(r"(?!#N/A|#[A-Z/0]{3,5}[!?])(?:#|%|//|```)")  # but not a spreadsheet's error
_KEY_AND_VALUE = re.compile(r"[^(\[]*[:=]")
_RULE = re.compile(r"[-=_+:| \u2013\u2014]*")
_TIME_UNIT = re.compile(r"utc|gmt|yy.*|\w+ since .*", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    commented: bool = False

    @property
    def width(self) -> int:
        """The number of cells, not counting empty ones at the end."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


@dataclass(frozen=True)
class TableLayout:
    """Where a table's names, units and data are."""

    header: Row | None
    units: Sequence[Row]
    data: Sequence[Row]
    first_line: int
    width: int
    known: int
    """How many of the column names mean something to the stream."""

    def tidiness(self) -> float:
        """The share of cells that are numbers or times; a wrong delimiter lowers it."""
        cells = [cell for row in self.data[:20] for cell in row.cells[:50] if cell]
        return sum(map(is_datum, cells)) / max(len(cells), 1)

    def remarks(self) -> int:
        """How many of the last columns hold only flags or words, which a row may leave out."""
        count = 0
        for column in reversed(self.columns()[2:] if self.header else []):
            cells = [cell for cell in column.sample if cell.lower() not in GAPS]
            named = is_flag(column.name) or re.search("remark|comment|note", column.name.lower())
            if any(map(is_datum, cells)) or not (cells or named):
                break
            count += 1
        return count

    def columns(self) -> list[Column]:
        def cell(row: Row | None, position: int) -> str:
            return row.cells[position] if row and position < len(row.cells) else ""

        # A line may be ruled between the names and their units.
        units = next((row for row in self.units if not _RULE.fullmatch("".join(row.cells))), None)
        return [
            Column(
                name=cell(self.header, i) or f"column {i + 1}",
                units=cell(units, i),
                sample=[cell(row, i) for row in self.data[:50]],
            )
            for i in range(self.width)
        ]

    def describe(self, how: HowRead) -> None:
        how.header_line = self.header.line if self.header else None
        if (above := (how.header_line or self.first_line) - 1) > 0:
            how.notes.append(f"The table starts below line {above}.")
        for row in self.units:
            how.notes.append(f"Line {row.line} was skipped as units: {quote(' '.join(row.cells))}.")


def is_comment(first_cell: str, names: Names) -> bool:
    return bool(_COMMENT.match(first_cell)) and names.code(first_cell) < 0


@lru_cache(maxsize=4096)
def _is_short_datum(cell: str) -> bool:
    return bool(_NUMBER_OR_CLOCK.fullmatch(cell)) or looks_like_date(cell)


def is_datum(cell: str) -> bool:
    return len(cell) < 60 and _is_short_datum(cell)


def find_layout(rows: Sequence[Row], names: Names) -> TableLayout | None:
    """Take as the header the row with the most known names, then with the most rows to match."""
    rows = [row for row in rows if row.width]
    data = [row for row in rows if _holds_data(row, names)]
    data_lines = {row.line for row in data}
    best, best_score = None, (0, 0, False, 0)
    for position, row in enumerate(rows):
        if row.line in data_lines:
            continue
        known = _known(row, names)
        width = row.width
        below = [each for each in data if each.line > row.line]
        fitting = sum(each.width <= width <= len(each.cells) for each in below)
        if not known and (row.commented or not fitting or _follows_data(row, data)):
            continue
        if row.commented and (not fitting or _KEY_AND_VALUE.match(" ".join(row.cells))):
            continue
        score = (known, fitting, not row.commented, sum(map(bool, row.cells)))
        if score > best_score:
            units = _units(row, rows[position + 1 : position + 4], names)
            first_line = (units[-1] if units else row).line + 1
            below = [each for each in below if each.line >= first_line]
            best, best_score = TableLayout(row, units, below, first_line, width, known), score
    if best or not data:
        return best
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    first_line = next(row.line for row in data if len(row.cells) == width)
    data = [row for row in data if row.line >= first_line]
    return TableLayout(None, (), data, first_line, min(width, max(row.width for row in data)), 0)


def _known(row: Row, names: Names) -> int:
    cells = set(filter(None, row.cells))
    named = {cell for cell in cells if names.mentions(cell)}
    # Units such as "yr mo dy hr sec" must not outvote the names above them.
    return len(named) + min(2, sum(bool(time_part(cell)) for cell in cells - named))


def _holds_data(row: Row, names: Names) -> bool:
    cells = row.cells[:50]
    if row.commented or not any(map(is_datum, cells)):
        return False
    # Stations may be numbered, so a header can hold numbers; but "Date,2024-01-31" is no header.
    words = [cell for cell in cells if cell.lower() not in GAPS and not is_datum(cell)]
    return not any(map(names.is_heading, words)) or any(
        looks_like_date(cell) and not cell.isdigit() for cell in cells
    )


def _follows_data(row: Row, data: Sequence[Row]) -> bool:
    """Whether this is a stray line within a table that has no header."""
    return any(
        each.line < row.line and each.width == row.width and is_datum(each.cells[0])
        for each in data
    )


def _units(header: Row, following: Sequence[Row], names: Names) -> list[Row]:
    units = []
    for row in following:
        in_time_column = [
            cell for name, cell in zip(header.cells, row.cells, strict=False) if time_part(name)
        ]
        # In a row with a dash for its time, 1 is the unit of a ratio.
        has_dash = any(cell and _RULE.fullmatch(cell.strip("[]()")) for cell in in_time_column)
        has_unit = has_dash and any(kind_of(c) for c in row.cells[:50] if not is_datum(c))
        cells = [cell for cell in row.cells if not (has_unit and cell == "1")]
        only_words = not any(is_datum(cell) or names.code(cell) >= 0 for cell in cells)
        # Without a time column, a row of nothing but gaps is an observation.
        only_gaps = not in_time_column and all(c.lower() in GAPS - {"m", "mm"} for c in row.cells)
        if not (any(map(_TIME_UNIT.fullmatch, in_time_column)) or (only_words and not only_gaps)):
            break
        units.append(row)
    return units
