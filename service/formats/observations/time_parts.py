"""Putting together a time that is spread over several columns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from da_engine.core.errors import InputError
from service.formats.observations.dates import TWO_DIGIT_YEARS
from service.formats.observations.frame import Cells, Frame, Rows, as_text
from service.formats.observations.headings import unit_in, words
from service.formats.observations.names import fold, quote, time_part

# Parts are read by their place, so none may be left out before one that is there.
_NEEDS = {"second": {"minute"}, "minute": {"hour"}, "hour": {"date", "stamp", "day", "yearday"}}
_NEEDS["time"] = _NEEDS["hour"]
_QUARTERS = {"1": "01", "2": "04", "3": "07", "4": "10"}
_DECIMAL = re.compile(r"[0-9]{1,3}(?:[.,][0-9]{1,20})?")


def as_one_text(
    frame: Frame, rows: Rows, columns: Sequence[int], days: Cells | None = None
) -> Cells:
    """One spelling of its time for each row. `days` spells a first column that counts them."""
    names = [frame.columns[each].name for each in columns]
    parts = [time_part(name) for name in names]
    texts = [as_text(rows.cells[each]) for each in columns]
    if days is not None:
        texts[0], parts[0] = days, "date"
    is_spreadsheet = days is not None or frame.how.sheet is not None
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
        if before == "year":
            cells = _within_year(cells, name)
        if position and position == len(parts) - 1:
            is_hour = position == (2 if parts[1] == "yearday" else 3 if parts[0] == "year" else 1)
            if part == "yearday" or is_hour:
                cells = _without_fractions(frame, cells, name, part, is_spreadsheet)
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


def _within_year(cells: list[str], name: str) -> list[str]:
    """What follows a year is read as its month, which a quarter or a week is not."""
    said = set(words(name))
    if said & {"week", "wk", "woche", "weekofyear"}:
        raise InputError(
            "table.time_format",
            f"{quote(name)} counts weeks; give the year, the week and the day of the week, with a "
            "format such as '%G %V %u', or a column of dates",
        )
    if said & {"quarter", "qtr", "quartal"}:
        return [_QUARTERS.get(cell.upper().lstrip("Q0"), "") for cell in cells]
    return cells


def _without_fractions(
    frame: Frame, cells: list[str], name: str, part: str | None, is_spreadsheet: bool
) -> list[str]:
    """Spell decimal hours or days with a clock, unless they may be one already, as 06.30 may."""
    numbers = {c: float(c.replace(",", ".")) for c in cells if _DECIMAL.fullmatch(c)}
    fractions = [re.split("[.,]", cell)[1] for cell in numbers if not cell.isdigit()]
    if not fractions:
        return cells
    said = " ".join([*words(name), unit_in(name).lower()])
    in_hours = part == "hour" or bool(re.search(r"hour|hr|\bh\b", said))
    if part != "yearday" and (in_hours or max(numbers.values()) > 1):
        no_minutes = any(each[0] > "5" or len(each) > 2 for each in fractions)
        halves = "5" in fractions and set(fractions) <= {"25", "5"}
        if not (no_minutes or halves or "dec" in said):
            return cells
        unit, seconds = "hours", 3600
    elif part == "yearday" or is_spreadsheet:
        unit, seconds = "days", 86_400
    else:
        return cells
    frame.how.notes.append(f"The numbers in {quote(name)} were read as decimal {unit}.")

    def spelled(number: float) -> str:
        day, rest = divmod(round(number * seconds), 86_400 if part == "yearday" else 10**9)
        clock = f"{rest // 3600:02}:{rest // 60 % 60:02}:{rest % 60:02}"
        return f"{day:03} {clock}" if part == "yearday" else clock

    return [spelled(numbers[cell]) if cell in numbers else cell for cell in cells]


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
