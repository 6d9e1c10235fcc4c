"""Times counted from an origin, as in the CF conventions: "hours since 2020-01-01 00:00"."""

import re
import warnings

import cftime
import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from service.formats.observations.dates import DAY, SECOND, Dates, spelled_dates
from service.formats.observations.names import quote
from service.schemas.table import Table

_UNITS = {"nanosecond": 1e-3, "microsecond": 1, "millisecond": 1000, "msec": 1000, "ms": 1000}
_UNITS |= dict.fromkeys(("second", "sec", "s"), SECOND)
_UNITS |= dict.fromkeys(("minute", "min"), 60 * SECOND)
_UNITS |= dict.fromkeys(("hour", "hr", "h"), 3600 * SECOND) | dict.fromkeys(("day", "d"), DAY)
_UNITS["week"] = 7 * DAY
_REAL = ("standard", "gregorian", "proleptic_gregorian", "julian")
MODEL_CALENDARS = ("noleap", "365_day", "all_leap", "366_day", "360_day")
_JULIAN_DAY_OF_1970 = 2_440_588
# cftime's own parser passes over whatever it does not understand, such as a zone's name.
_ORIGIN = re.compile(
    r"(-?\d{1,4})-(\d\d?)-(\d\d?)(?:[t ] *(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"(?P<zone> *(?:z|utc|gmt)|(?: *(?P<sign>[-+])| +)(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?",
    re.ASCII,
)


def counted_dates(counts: Floats, units: str, calendar: str) -> Dates:
    """Give a date of a model's calendar the real date of the same name, if there is one."""
    if calendar not in (*_REAL, *MODEL_CALENDARS):
        raise InputError(
            "file",
            f"its times are in the {quote(calendar)} calendar; use one of "
            f"{', '.join(_REAL + MODEL_CALENDARS)}, or a numeric clock",
        )
    unit, _, start = (part.strip() for part in units.lower().partition(" since "))
    known = _UNITS | ({"month": 30 * DAY} if calendar == "360_day" else {})
    step = known.get(unit) or known.get(unit.removesuffix("s"))
    with warnings.catch_warnings(action="ignore"):  # about years before 1
        origin = _origin(start, calendar)
    if step is None or origin is None:
        raise InputError(
            "table.time_format",
            f"times in {quote(units)} cannot be read; set it to days, hours, minutes, seconds or "
            "milliseconds since a date, such as 'days since 1899-12-30'",
        )
    zero, is_utc = origin
    own = "proleptic_gregorian" if calendar in _REAL else calendar
    first, last = (_day(year, 1, 1, own) * DAY for year in (1, 10_000))
    valid = (counts >= (first - zero) / step) & (counts < (last - zero) / step)
    counts = np.where(valid, counts, 0)
    if step < 1:
        micros = np.rint(counts * step).astype(np.int64)
    else:
        # A fraction of a day is not exact in binary; the nearest millisecond is what was meant.
        grain = 1000 if step > SECOND else 1
        whole = np.floor(counts)
        fraction = np.rint((counts - whole) * step / grain).astype(np.int64) * grain
        micros = whole.astype(np.int64) * int(step) + fraction
    micros = np.where(valid, micros + zero, 0)
    if calendar in MODEL_CALENDARS:
        micros, exists = _by_name(micros, calendar)
        valid &= exists
    return Dates(micros, valid, np.full(len(counts), is_utc), units)


def _day(year: int, month: int, day: int, calendar: str) -> int:
    """Days since 1970: the real one, or that of a model's calendar."""
    date = cftime.datetime(year, month, day, calendar=calendar)
    if calendar in _REAL:
        return int(date.toordinal()) - _JULIAN_DAY_OF_1970
    return int((date - cftime.datetime(1970, 1, 1, calendar=calendar)).days)


def _origin(text: str, calendar: str) -> tuple[int, bool] | None:
    """In microseconds since 1970, and whether it states its offset."""
    if not (found := _ORIGIN.fullmatch(text)):
        spelled = spelled_dates(np.array([text], dtype=object), Table(), [])
        if not spelled.valid[0]:
            return None
        moment = np.datetime64(int(spelled.micros[0]), "us")
        return _origin(f"{moment}{'z' * int(spelled.is_utc[0])}".lower(), calendar)
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    second = float(found[6] or 0)
    offset = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    if hour > 24 or minute > 59 or second >= 60 or offset >= 24 * 60:
        return None
    minutes = 60 * hour + minute + (offset if found["sign"] == "-" else -offset)
    try:
        days = _day(year, month, day, calendar)
    except ValueError:
        return None
    return days * DAY + minutes * 60 * SECOND + round(second * SECOND), bool(found["zone"])


def _by_name(micros: Ints, calendar: str) -> tuple[Ints, Mask]:
    days, place = np.unique(micros // DAY, return_inverse=True)
    dates = np.atleast_1d(cftime.num2date(days, "days since 1970-01-01", calendar)).tolist()
    months = np.array([(date.year - 1970) * 12 + date.month - 1 for date in dates]).astype("M8[M]")
    real = months.astype("M8[D]") + np.array([date.day - 1 for date in dates])
    exists = real.astype("M8[M]") == months
    return real.astype(np.int64)[place] * DAY + micros % DAY, exists[place]
