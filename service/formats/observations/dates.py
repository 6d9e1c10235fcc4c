"""From spelled times to microseconds since 1970, as a wall clock or in UTC."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from service.formats.observations.frame import Cells
from service.formats.observations.names import quote
from service.formats.observations.spellings import Spelled, spellings
from service.schemas.table import Table

SECOND = 10**6
DAY = 86_400 * SECOND
TWO_DIGIT_YEARS = "Years of two digits were read as 1969 to 2068."


@dataclass(frozen=True)
class Dates:
    micros: Ints
    valid: Mask
    is_utc: Mask
    """Where the time carried its own offset. The others are on a wall clock."""
    layout: str


def spelled_dates(cells: Cells, table: Table, notes: list[str]) -> Dates:
    """Times in any of the usual spellings, which may be mixed."""
    found = list(spellings(cells))
    day_first = _day_comes_first([each for each in found if each.has("either")], table, notes)
    micros = np.zeros(len(cells), dtype=np.int64)
    valid, is_utc = np.zeros((2, len(cells)), dtype=bool)
    for each in found:
        days, good_date = _days(each, day_first)
        clock, good_clock = _clock(each)
        good = good_date & good_clock
        if (offset := each.offset_minutes()) is not None:
            clock -= offset * 60 * SECOND
            good &= (np.abs(offset) < 24 * 60) & (each.number("zm") < 60)
            is_utc[each.rows] = True
        elif each.has("zone") and not table.timezone:  # an abbreviation with several meanings
            continue
        if each.match.string.strip().isdigit() and good.mean() < 0.5:
            continue  # numbers of another kind, of which a few happen to look like dates
        micros[each.rows], valid[each.rows] = days * DAY + clock, good
    if any(each.groups["Y"] == "99" for each in found):
        notes.append(TWO_DIGIT_YEARS)
    commonest = max(found, key=lambda each: len(each.characters), default=None)
    return Dates(micros, valid, is_utc, commonest.layout(day_first=day_first) if commonest else "")


def _day_comes_first(found: Sequence[Spelled], table: Table, notes: list[str]) -> bool:
    if table.day_first is not None or not found:
        return bool(table.day_first)
    first, second = (np.concatenate([each.number(part) for each in found]) for part in "DM")
    day_first = ((first > 12) & (first <= 31) & (second <= 12)).any()
    month_first = ((second > 12) & (second <= 31) & (first <= 12)).any()
    example = quote(found[0].characters[0].tobytes().decode().rstrip("\0"))
    remedy = "set table.day_first to true (day/month) or false (month/day)"
    if day_first and month_first:
        raise InputError("table.day_first", f"some dates start with the day and some not; {remedy}")
    if not month_first and any(each.groups["Y"] == "99" for each in found):
        raise InputError(
            "table.day_first",
            f"the order of day, month and year in {example} is ambiguous; {remedy}, or give "
            "table.time_format if the year comes first",
        )
    if day_first or month_first or (first == second).all():
        return not month_first
    if all(each.groups["sep"] == "." for each in found):
        notes.append(f"Dates with dots, such as {example}, were read with the day first.")
        return True
    raise InputError(
        "table.day_first", f"dates such as {example} are ambiguous, as no day is above 12; {remedy}"
    )


def _days(spelled: Spelled, day_first: bool) -> tuple[Ints, Mask]:
    year, month, day = spelled.number("Y"), spelled.number("M", 1), spelled.number("D", 1)
    if spelled.has("either") and not day_first:
        month, day = day, month
    if spelled.groups["Y"] == "99":
        year += np.where(year < 69, 2000, 1900)
    months_long = 1
    if spelled.has("J"):
        day, months_long = spelled.number("J"), 12
    # The calendar is consulted once a month, not once a row.
    months = (year - 1970) * 12 + month - 1
    low = months.min()
    starts = np.arange(low, months.max() + 13).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = starts[months - low] + day - 1
    in_month = (day >= 1) & (days < starts[months - low + months_long])
    return days, in_month & (year >= 1) & (month >= 1) & (month <= 12)


def _clock(spelled: Spelled) -> tuple[Ints, Mask]:
    hour, minute, second = (spelled.number(part) for part in "hms")
    good = (minute < 60) & (second < 60)
    if spelled.has("half"):
        good &= hour <= 12
        hour = hour % 12 + (12 if spelled.groups["half"] == "p" else 0)
    micros = ((hour * 60 + minute) * 60 + second) * SECOND + spelled.number("f")
    return micros, good & (micros <= DAY)  # 24:00 is the end of the day


def formatted_dates(cells: Cells, form: str) -> Dates:
    """Times in a `strptime` format."""
    text = pd.Series(cells, dtype=object).str.strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(
                text.mask(text.isin(["now", "today"]), ""), format=form, errors="coerce", utc=True
            )
    except (ValueError, re.error) as error:
        raise InputError("table.time_format", f"it is not a usable format: {error}") from None
    stamps = parsed.dt.tz_localize(None).to_numpy("M8[us]")
    is_utc = np.full(len(cells), "%z" in form.lower().replace("%%", ""))
    return Dates(
        np.where(np.isnat(stamps), 0, stamps.view(np.int64)), ~np.isnat(stamps), is_utc, form
    )


def to_seconds(micros: Ints) -> Floats:
    """The same floats as `datetime.timestamp()`, which rounds only once."""
    seconds = micros / SECOND
    far = np.flatnonzero(np.abs(micros) > 2**53)
    seconds[far] = [each / SECOND for each in micros[far].tolist()]
    return seconds
