"""Putting together a time that is spread over several columns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from da_engine.core.errors import InputError
from service.formats.observations.dates import TWO_DIGIT_YEARS
from service.formats.observations.frame import Cells, Frame, Rows, as_text
from service.formats.observations.names import fold, quote, time_part

# Parts are read by their place, so none may be left out before one that is there.
_NEEDS = {"second": {"minute"}, "minute": {"hour"}, "hour": {"date", "stamp", "day", "yearday"}}
_NEEDS["time"] = _NEEDS["hour"]


def as_one_text(frame: Frame, rows: Rows, columns: Sequence[int]) -> Cells:
    """One spelling of its time for each row."""
    names = [frame.columns[each].name for each in columns]
    parts = [time_part(name) for name in names]
    texts = [as_text(rows.cells[each]) for each in columns]
    if len(texts) == 1 and parts != ["year"]:
        return texts[0]
    if parts[:2] == ["year", "day"]:
        parts[1] = "yearday"
    for position, (name, part) in enumerate(zip(names, parts, strict=True)):
        before = parts[position - 1] if position else None
        if before and part in _NEEDS and before not in _NEEDS[part]:
            raise InputError(
                "table.time",
                f"a part of the time is absent between {quote(names[position - 1])} and "
                f"{quote(name)}; name every column of it, or give table.time_format",
            )
        codes, distinct = pd.factorize(texts[position])
        cells = [_whole(cell.strip()) for cell in distinct.tolist()]
        if part == "year" and len(parts) > 2 and (full := list(map(_with_century, cells))) != cells:
            frame.how.notes.append(TWO_DIGIT_YEARS)
            cells = full
        if position:
            cells = _padded(cells, name, part)
        else:  # a spreadsheet gives a plain date the time of midnight
            cells = [re.sub("[T ]00:00(:00)?$", "", cell) for cell in cells]
        # An empty part must not let the next one slide into its place.
        cells = [cell or "?" for cell in cells]
        texts[position] = np.array(cells, dtype=object)[codes]
    if parts == ["year"]:
        return np.array([f"{cell}-01" if cell.isdigit() else cell for cell in texts[0]], object)
    if parts[1] == "yearday" or (len(texts) == 2 and parts[0] == "year"):
        texts[:2] = [texts[0] + "-" + texts[1]]
    return joined(texts)


def joined(texts: Sequence[Cells]) -> Cells:
    rows = zip(*(text.tolist() for text in texts), strict=True)
    return np.array(list(map(" ".join, rows)), dtype=object)


def _whole(cell: str) -> str:
    """A whole number that a program wrote as 3.0 or 2.024E+03, as its digits."""
    if re.fullmatch(r"[0-9](?:\.[0-9]+)?[eE]\+?0?[0-9]", cell):
        cell = str(float(cell))
    return cell.removesuffix(".0")


def _with_century(year: str) -> str:
    if len(year) != 2 or not year.isdigit():
        return year
    return ("20" if year < "69" else "19") + year


def _padded(cells: list[str], name: str, part: str | None) -> list[str]:
    """Restore leading zeros: beside 930, which is 09:30, the cell 30 is 00:30."""
    digits = max((len(cell) for cell in cells if cell.isdigit()), default=0)
    if part == "yearday":
        width = 3
    elif digits > 4 or fold(name) == "hhmmss":
        width = 6
    elif digits > 2 or fold(name) in ("hhmm", "hrmn", "hrmin", "hourminute"):
        width = 4
    else:
        after_midnight = set(cells) - {"0", "00"}
        if part == "time" and after_midnight and after_midnight <= {"10", "15", "20"}:
            raise InputError(
                "table.time_format",
                f"the numbers in {quote(name)} may be hours or minutes; set it to a format such "
                "as '%Y-%m-%d %H'",
            )
        return cells
    return [cell.zfill(width) if cell.isdigit() else cell for cell in cells]
