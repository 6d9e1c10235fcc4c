"""From times on a wall clock to UTC, by the zone that applies to each row."""

from collections.abc import Sequence
from datetime import UTC, timezone, tzinfo

import numpy as np
import pandas as pd

from da_engine.core.arrays import Ints, Mask
from da_engine.core.errors import InputError
from service.formats.observations import dates
from service.formats.observations.codes import labels
from service.formats.observations.frame import Cells, Frame, Roles, Rows, as_text
from service.formats.observations.headings import is_zone
from service.formats.observations.names import quote
from service.formats.observations.numerals import GAPS
from service.formats.observations.time_leftovers import check_leftovers
from service.formats.observations.zone_columns import zone_in_cell
from service.schemas.table import Table
from service.schemas.zones import stated_zone, zone_in_file, zone_named


def in_utc(frame: Frame, rows: Rows, roles: Roles, table: Table, found: dates.Dates) -> Ints:
    """Microseconds since the Unix epoch."""
    has_zone = roles.zone is not None or bool(table.timezone or _stated_zone(frame, roles))
    check_leftovers(frame, rows, roles, found, has_zone)

    micros = found.micros
    for zone, local in _zones(frame, rows, roles, table, ~found.is_utc).items():
        if isinstance(zone, timezone):
            micros[local] -= int(zone.utcoffset(None).total_seconds()) * dates.SECOND
        else:
            micros[local] = _localise(micros[local], zone, rows, local, roles, table)
    return micros


def _zones(
    frame: Frame, rows: Rows, roles: Roles, table: Table, is_local: Mask
) -> dict[tzinfo, Ints]:
    """The rows that are in each zone: that of their own cell, or else that of the file."""
    codes, cells, zones = np.zeros(len(is_local), dtype=np.int64), [""], list[tzinfo | None]([None])
    in_heading = stated_zone(_headings(frame, roles), ())
    # Beside a time that is headed UTC, a zone is that of the station.
    if roles.zone is not None and not (in_heading and zone_in_file(in_heading)):
        column = frame.columns[roles.zone]
        codes, cells = labels(rows.cells[roles.zone])
        cells = ["" if cell.lower() in GAPS else cell for cell in cells]
        zones = [zone_in_cell(cell, column) for cell in cells]
        if any(cells) and not (table.timezone or _stated_zone(frame, roles)):
            blank = is_local & np.array([not cell for cell in cells])[codes]
            rows.drop(blank, "table.timezone", lambda _: "it has no zone; table.timezone gives one")
    found: dict[tzinfo, Mask] = {}
    is_local = is_local & rows.usable
    for code in np.flatnonzero(np.bincount(codes[is_local])).tolist():
        if (zone := zones[code]) is None:
            if cells[code] and not table.timezone:
                raise InputError(
                    "table.timezone",
                    f"{quote(cells[code])} in the column {quote(column.name)} is not one clear "
                    "zone; set table.timezone to a name such as 'America/Chicago' or an offset "
                    "such as '-06:00'",
                )
            zone = _zone(frame, roles, table)
            frame.how.timezone = str(zone)
        elif column.name not in frame.how.time_columns:
            frame.how.time_columns.append(column.name)
        found.setdefault(zone, np.zeros(len(cells), dtype=bool))[code] = True
    return {zone: np.flatnonzero(own[codes] & is_local) for zone, own in found.items()}


def _headings(frame: Frame, roles: Roles) -> list[str]:
    return [f"{frame.columns[each].name} {frame.columns[each].units}" for each in roles.time]


def _stated_zone(frame: Frame, roles: Roles) -> str | None:
    attributes = [pair for each in roles.time for pair in frame.columns[each].attributes.items()]
    lines = [f"{key}: {text}" for key, text in attributes if is_zone(key)]
    return stated_zone(_headings(frame, roles), [*lines, *frame.preamble])


def _zone(frame: Frame, roles: Roles, table: Table) -> tzinfo:
    if table.timezone:
        return zone_named(table.timezone) or UTC
    if (stated := _stated_zone(frame, roles)) is None:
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
