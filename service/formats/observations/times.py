"""The time of each row, from its time columns and the zone that applies."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from da_engine.core.arrays import Floats
from service.formats.observations import dates
from service.formats.observations.counted import MODEL_CALENDARS, counted_dates
from service.formats.observations.frame import Cells, Frame, Roles, Rows, as_text
from service.formats.observations.names import quote
from service.formats.observations.numerals import to_numbers
from service.formats.observations.spellings import looks_like_date
from service.formats.observations.time_parts import as_one_text, joined
from service.formats.observations.wall_clocks import in_utc
from service.schemas.table import Table


def plain_times(frame: Frame, rows: Rows, roles: Roles, table: Table) -> Floats:
    """Times for a stream whose clock is a number."""
    cells = rows.cells[roles.time[0]]
    times = _counts(cells, frame, table)
    frame.how.time_format = "number"

    def reason(row: int) -> str:
        if np.isnan(times[row]):
            return "there is no time"
        complaint = f"the time {quote(cells[row])} is not a number"
        if looks_like_date(str(cells[row])):
            complaint += "; for dates, make clock.start a timestamp"
        return complaint

    rows.drop(~np.isfinite(times), "table.time", reason)
    return times


def instants(frame: Frame, rows: Rows, roles: Roles, table: Table) -> Floats:
    """Seconds since the Unix epoch, for a stream whose clock is a timestamp."""
    how, column = frame.how, frame.columns[roles.time[0]]
    cells = rows.cells[roles.time[0]]
    stated = column.units if " since " in column.units else None
    form = table.time_format or stated or _unix_units(cells) or ""
    if len(roles.time) == 1 and " since " in form:
        found = counted_dates(_counts(cells, frame, table), form, column.calendar)
        if column.calendar in MODEL_CALENDARS:
            how.notes.append(f"Dates of the {column.calendar} calendar were read by their names.")
            unreal = ~found.valid & np.isfinite(_counts(cells, frame, table))
            reason = f"its date in the {column.calendar} calendar is not a real one"
            rows.drop(unreal, "table.time", lambda _: reason)
    elif " since " in (table.time_format or ""):
        days = counted_dates(_counts(cells, frame, table), form, column.calendar)
        spelled = np.datetime_as_string(days.micros.astype("M8[us]"), "s").astype(object)
        cells = as_one_text(frame, rows, roles.time, np.where(days.valid, spelled, ""))
        found = dates.spelled_dates(cells, table, how.notes)
        found = replace(found, is_utc=found.is_utc | days.is_utc)
    elif table.time_format:
        cells = joined([as_text(rows.cells[each]) for each in roles.time])
        found = dates.formatted_dates(cells, table.time_format)
    else:
        cells = as_one_text(frame, rows, roles.time)
        found = dates.spelled_dates(cells, table, how.notes)
    how.time_format = found.layout or None
    rows.drop(~found.valid, "table.time", lambda row: _complaint(str(cells[row])))

    return dates.to_seconds(in_utc(frame, rows, roles, table, found))


def _counts(cells: Cells, frame: Frame, table: Table) -> Floats:
    """Times that are numbers.

    A mark in `table.missing`, such as 99, is a true time unless it is twice as far out as the rest.
    """
    mark = frame.how.decimal or "."
    counts = to_numbers(cells, mark)
    if table.markers:
        is_marked = np.isnan(to_numbers(cells, mark, table.markers))
        if len(rest := counts[~is_marked & np.isfinite(counts)]):
            reach = 2 * np.abs(rest).max()
            counts[is_marked & (np.abs(counts) > reach)] = np.nan
    return counts


def _unix_units(cells: Cells) -> str | None:
    """Unix times from 2001 to 2030, which cannot be taken for dates written without separators."""
    sample = list(islice(filter(None, map(str.strip, as_text(cells[:50]))), 20))
    for unit, digits in (("seconds", 8), ("milliseconds", 11)):
        hits = sum(bool(re.fullmatch(rf"1[0-8]\d{{{digits}}}([.,]\d*)?", c)) for c in sample)
        if hits > len(sample) / 2:
            return f"{unit} since 1970-01-01T00:00Z"
    return None


def _complaint(cell: str) -> str:
    if cell.strip(" ?").lower() in ("", "nan"):
        return "there is no time"
    if re.fullmatch(r"[-+]?[\d.,]+", cell.strip()):
        return (
            f"the time {quote(cell)} is a number but the clock is a timestamp; set "
            "table.time_format to what it counts, such as 'seconds since 1970-01-01', or 'days "
            "since 1899-12-30' for a spreadsheet's serial numbers"
        )
    if re.match(r"\d{5} \d", cell):
        return (
            f"the date in {quote(cell)} is a number; for a spreadsheet's serial numbers, set "
            "table.time_format to 'days since 1899-12-30'"
        )
    if looks_like_date(cell):
        if re.search(r"\d *[A-Za-z]{3,4} *$", cell):
            return f"the time {quote(cell)} is impossible, or its zone needs table.timezone"
        return f"there is no such date or time as {quote(cell)}"
    return f"the time {quote(cell)} is not recognised; table.time_format can describe it"
