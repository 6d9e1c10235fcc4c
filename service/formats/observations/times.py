"""The time of each row, from its time columns and the zone that applies."""

import re
from collections.abc import Sequence
from datetime import UTC, timezone, tzinfo
from itertools import islice

import numpy as np
import pandas as pd

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from service.formats.observations import dates
from service.formats.observations.frame import Cells, Frame, Roles, Rows, as_text
from service.formats.observations.names import quote
from service.formats.observations.numerals import to_numbers
from service.formats.observations.spellings import looks_like_date
from service.formats.observations.time_parts import as_one_text, joined
from service.schemas.table import Table
from service.schemas.zones import stated_zone, zone_in_file, zone_named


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
        calendar = "proleptic_gregorian" if table.time_format else column.calendar
        found = dates.counted_dates(_counts(cells, frame, table), form, calendar)
    elif table.time_format:
        cells = joined([as_text(rows.cells[each]) for each in roles.time])
        found = dates.formatted_dates(cells, table.time_format)
    else:
        cells = as_one_text(frame, rows, roles.time)
        found = dates.spelled_dates(cells, table, how.notes)
    how.time_format = found.layout or None
    rows.drop(~found.valid, "table.time", lambda row: _complaint(str(cells[row])))

    micros = found.micros
    if len(local := np.flatnonzero(~found.is_utc & rows.usable)):
        zone = _zone(frame, roles, table)
        how.timezone = str(zone)
        if isinstance(zone, timezone):
            micros[local] -= int(zone.utcoffset(None).total_seconds()) * dates.SECOND
        else:
            micros[local] = _localise(micros[local], zone, rows, local, roles, table)
    return dates.to_seconds(micros)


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
    if looks_like_date(cell):
        if re.search(r"\d *[A-Za-z]{3,4} *$", cell):
            return f"the time {quote(cell)} is impossible, or its zone needs table.timezone"
        return f"there is no such date or time as {quote(cell)}"
    return f"the time {quote(cell)} is not recognised; table.time_format can describe it"


def _zone(frame: Frame, roles: Roles, table: Table) -> tzinfo:
    if table.timezone:
        return zone_named(table.timezone) or UTC
    headings = [f"{frame.columns[each].name} {frame.columns[each].units}" for each in roles.time]
    if (stated := stated_zone(headings, frame.preamble)) is None:
        return UTC
    if (zone := zone_in_file(stated)) is None:
        raise InputError(
            "table.timezone",
            f"the file gives its times in {quote(stated)}, which is not one clear zone; set "
            "table.timezone to a name such as 'America/New_York' or an offset such as '-05:00'",
        )
    frame.how.notes.append(f"The file gives its time zone as {quote(stated)}, read as {zone}.")
    return zone


def _localise(
    wall: Ints, zone: tzinfo, rows: Rows, local: Ints, roles: Roles, table: Table
) -> Ints:
    """Wall-clock times of the rows `local` as UTC, in a zone whose clocks may change."""
    index = pd.DatetimeIndex(wall.astype("M8[us]"))
    try:
        passes = [
            index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
            for summer in (True, False)
        ]
    except (ValueError, OverflowError, NotImplementedError):
        raise InputError("table.timezone", f"some dates are beyond the rules of {zone}") from None
    first, second = np.sort([each.tz_convert(None).to_numpy().view(np.int64) for each in passes], 0)

    def where(mask: Mask) -> str:
        row = int(mask.argmax())
        return f"{index[row]} on line {rows.line[local[row]]}"

    if (skipped := np.asarray(passes[0].isna())).any():
        raise InputError(
            "table.timezone",
            f"{where(skipped)} does not exist in {zone}, whose clocks went forward; if the file "
            "keeps standard time all year, set table.timezone to an offset such as '+01:00'",
        )
    repeated = first != second
    later = np.full(len(wall), table.repeated_hour == "second")
    unsettled = repeated & (table.repeated_hour is None)
    if table.repeated_hour == "in_order" and repeated.any():
        keys = [
            c for c in (roles.sensor, roles.index, roles.field, *roles.location) if c is not None
        ]
        later, unsettled = _second_pass(wall, repeated, [rows.cells[key][local] for key in keys])
    if unsettled.any():
        raise InputError(
            "table.repeated_hour",
            f"{where(unsettled)} is ambiguous: it occurs twice in {zone}, whose clocks went back"
            + (", and the order of the rows does not tell which" if table.repeated_hour else "")
            + "; set table.repeated_hour to 'first', 'second' or 'in_order', or table.timezone to "
            "a fixed offset, or write offsets in the file",
        )
    return np.asarray(np.where(later, second, first))


def _second_pass(wall: Ints, repeated: Mask, keys: Sequence[Cells]) -> tuple[Mask, Mask]:
    """The rows after each sensor's times step back, and those where they do not do so once."""
    later, unsettled = np.zeros((2, len(wall)), dtype=bool)
    rows = np.flatnonzero(repeated)
    if np.sign(np.diff(wall)).sum() < 0:  # newest first
        rows = rows[::-1]
    nights = [wall[rows] // dates.DAY, *(as_text(key[rows]) for key in keys)]
    for _, night in pd.Series(rows).groupby(nights):
        members = night.to_numpy()
        steps_back = np.flatnonzero(np.diff(wall[members]) <= 0)
        if len(steps_back) == 1:
            later[members[steps_back[0] + 1 :]] = True
        else:
            unsettled[members] = True
    return later, unsettled
