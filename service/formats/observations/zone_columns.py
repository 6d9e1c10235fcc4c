"""A column that gives each row's time zone."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.frame import Column, Frame
from service.formats.observations.headings import is_zone, unit_in, words
from service.formats.observations.names import fold, quote, time_part
from service.formats.observations.numerals import to_numbers
from service.schemas.zones import zone_in_file

_LIKE_A_ZONE = re.compile(r"[A-Z]{1,3}[SD]T|[-+]\d\d:\d\d")


def holds_zones(column: Column) -> bool:
    """By content alone, by which a number is no zone."""
    cells = {cell[:60] for cell in column.sample if cell}
    return bool(cells) and all(
        not re.fullmatch(r"[-+]?\d+|WEST|EAST|MET|WET|Z", cell)
        and cell != cell.lower().strip("+-")
        and (zone_in_file(cell) or (_LIKE_A_ZONE.fullmatch(cell) and len(cell) != 4))
        for cell in cells
    )


def is_zone_column(column: Column) -> bool:
    named = is_zone(column.name) or time_part(column.name) == "zone"
    return named or (words(column.name) in (["zone"], ["offset"]) and holds_zones(column))


def find_zone_column(frame: Frame, free: Sequence[int]) -> int | None:
    found = [i for i in free if is_zone_column(frame.columns[i])]
    # Open-Meteo names the zone too, but shifts all of a file's times by this one offset.
    found = [i for i in found if frame.columns[i].name == "utc_offset_seconds"] or found
    columns = [frame.columns[i] for i in found]
    readings = {
        tuple(zone_in_cell(cell, column) or cell for cell in column.sample) for column in columns
    }
    if len(readings) > 1:
        raise InputError(
            "table.time",
            f"both {quote(columns[0].name)} and {quote(columns[1].name)} may hold the time zone; "
            "name the time's column and then the zone's",
        )
    return found[0] if found else None


def zone_in_cell(cell: str, column: Column) -> tzinfo | None:
    """A name, an offset such as -05:00 or -0500, or a number of hours unless the heading says."""
    cell = fold(cell[:60]).replace("\u2212", "-") if not cell.isascii() else cell.strip()[:60]
    minutes = float(to_numbers(np.array([cell.replace(",", ".")], dtype=object))[0])
    if not np.isfinite(minutes):
        return zone_in_file(f"+{cell}" if re.fullmatch(r"\d\d?:\d\d", cell) else cell)
    said = {*words(column.name), column.units.lower(), unit_in(column.name).lower()}
    if said & {"s", "sec", "secs", "seconds"}:
        minutes /= 60
    elif not said & {"min", "mins", "minutes"}:
        if re.fullmatch(r"[-+]\d{4}", cell):
            return zone_in_file(cell)
        minutes *= 60
    # So -300 is refused, which may be minutes or hhmm, and so is 5.30.
    is_offset = minutes % 15 == 0 and abs(minutes) <= 14 * 60
    return timezone(timedelta(minutes=minutes)) if is_offset else None
