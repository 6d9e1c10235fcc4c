"""Finding the columns that hold the time."""

import re
from collections.abc import Sequence

from da_engine.core.errors import InputError
from service.formats.observations.frame import Column, Frame
from service.formats.observations.names import Names, fold, quote, time_part
from service.formats.observations.spellings import looks_like_date
from service.schemas.table import Table

_ORDER = (
    "date", "stamp", "year", "month", "yearday", "day", "time", "hour", "minute", "second",
)  # fmt: skip


def in_calendar_order(frame: Frame, columns: Sequence[int]) -> Sequence[int]:
    """Put day, month, year as year, month, day. Names that say nothing leave the order alone."""
    parts = parts_of(frame, columns)
    if len(parts) < len(columns) or not parts.keys() <= set(_ORDER):
        return columns
    return [parts[part][0] for part in _ORDER if part in parts]


def is_unnamed(frame: Frame) -> bool:
    """Whether the file gives its columns no names."""
    return frame.how.header_line is None and frame.columns[0].name == "column 1"


def find_time_columns(
    frame: Frame, table: Table, names: Names, timestamps: bool, ignored: Sequence[int]
) -> list[int]:
    """By their names, or else by what they hold."""
    spoken_for = {fold(name) for name in table.named_columns}
    free = [
        i
        for i, column in enumerate(frame.columns)
        if i not in ignored and fold(column.name) not in spoken_for and names.code(column.name) < 0
    ]
    parts = parts_of(frame, free)
    if chosen := _by_name(frame, parts, timestamps):
        for part in chosen:
            if len(parts[part]) > 1:
                first, second = parts[part][:2]
                raise InputError(
                    "table.time",
                    f"both {quote(frame.columns[first].name)} and "
                    f"{quote(frame.columns[second].name)} may hold the time; name one, if need be "
                    f"by its position, such as 'column {first + 1}'",
                )
        return [parts[part][0] for part in chosen]
    dated = [i for i in free if holds_dates(frame.columns[i])] if timestamps else []
    if not dated and is_unnamed(frame) and 0 in free and len(frame.columns) > 1:
        return [0]
    if len(dated) == 1:
        clocks = [i for i in free if holds_clocks(frame.columns[i])]
        needs_clock = len(clocks) == 1 and not _has_time_of_day(frame.columns[dated[0]])
        return dated + clocks if needs_clock else dated
    listed = ", ".join(quote(column.name) for column in frame.columns[:20])
    raise InputError("table.time", f"name the column that holds the time; the columns are {listed}")


def parts_of(frame: Frame, columns: Sequence[int]) -> dict[str, list[int]]:
    parts: dict[str, list[int]] = {}
    for i in columns:
        name = frame.columns[i].name
        if part := time_part(name):
            # In YY MM DD hh mm, only its place or its case tells the minute from the month.
            after_hour = fold(name) == "mm" and i and time_part(frame.columns[i - 1].name) == "hour"
            beside_month = name == "mm" and any(c.name == "MM" for c in frame.columns)
            parts.setdefault("minute" if after_hour or beside_month else part, []).append(i)
    if len(parts.get("time", [])) > 1:  # beside `time`, a column `T` is a temperature
        spelled_out = [i for i in parts["time"] if fold(frame.columns[i].name) != "t"]
        parts["time"] = spelled_out or parts["time"]
    return parts


def _by_name(frame: Frame, parts: dict[str, list[int]], timestamps: bool) -> list[str]:
    """Which of the parts make up the time, in order; none if the names do not say."""

    def present(*wanted: str) -> list[str]:
        """The leading parts that the file has: there is no minute without an hour."""
        absent = next((i for i, part in enumerate(wanted) if part not in parts), len(wanted))
        return list(wanted[:absent])

    def column(part: str) -> Column:
        return frame.columns[parts[part][0]]

    time = column("time") if "time" in parts else None
    if not timestamps:
        whole = present("time") or present("step") or present("stamp") or present("date")
        counts = [part for part in _ORDER if part in parts]
        return whole or counts
    if time and fold(time.name) == "t" and not (holds_clocks(time) or holds_dates(time)):
        time = None if len(parts) > 1 else time  # beside a date, it is a temperature
    date = present("date") or max(
        present("year", "month", "day"), present("year", "yearday"), present("year", "day"), key=len
    )
    if not date and "day" in parts and holds_dates(column("day")):
        date = ["day"]
    # Beside a date, GHCN's OBS_TIME is a time of day, or empty.
    is_dated = bool(date) and holds_dates(column(date[0]))
    if "stamp" in parts and not (is_dated and _holds_only_clocks(column("stamp"))):
        is_date = time and holds_clocks(time) and not _has_time_of_day(column("stamp"))
        chosen = ["stamp", "time"] if is_date and holds_dates(column("stamp")) else ["stamp"]
    elif time and (not date or holds_dates(time) or _holds_unix_times(time)):
        chosen = ["time"]
    elif date in ([], ["year"], ["year", "month"]) or _has_time_of_day(column(date[0])):
        chosen = date
    else:
        chosen = date + (["time"] if time else present("hour", "minute", "second"))
    return chosen


def _mostly(column: Column, pattern: str) -> bool:
    cells = [cell for cell in column.sample if cell]
    return sum(bool(re.fullmatch(pattern, cell[:80])) for cell in cells) > len(cells) / 2


def holds_dates(column: Column) -> bool:
    cells = [cell for cell in column.sample if cell]
    # A station's number may have eight digits too, but not the ones that start a recent year.
    dates = [c for c in cells if looks_like_date(c) and (not c.isdigit() or c[:2] in ("19", "20"))]
    return len(dates) > len(cells) / 2


def holds_clocks(column: Column) -> bool:
    return _mostly(column, r"\d\d?:\d\d.*")


def _holds_only_clocks(column: Column) -> bool:
    return all(re.fullmatch(r"\d{0,4}|\d\d?:\d\d(:\d\d)?", cell) for cell in column.sample)


def _has_time_of_day(column: Column) -> bool:
    return any(re.search(r"[ T](?!00:00(:00)?$)\d\d?:\d\d", cell) for cell in column.sample)


def _holds_unix_times(column: Column) -> bool:
    return _mostly(column, r"\d{10,13}([.,]\d*)?")
