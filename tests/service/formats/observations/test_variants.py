"""One record, saved in many ways, gives one result."""

import bz2
import gzip
import io
import json
import lzma
import re
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from service.core.errors import TooLarge
from service.formats.observations.unpacking import zstd
from tests.support.tables import parquet, xls, zipped

SENSORS = ["Süd", "Nord"]
RECORD = [
    (datetime(2024, 1, 2, 6, 30, tzinfo=UTC), "Süd", 1234.5),
    (datetime(2024, 1, 13, 0, 0, tzinfo=UTC), "Nord", -0.25),
    (datetime(2024, 2, 29, 12, 5, tzinfo=UTC), "Süd", np.nan),
    (datetime(2024, 11, 3, 23, 59, tzinfo=UTC), "Nord", 7.0),
]


def table(stamp="%Y-%m-%dT%H:%M:%SZ", names="time", sep=",", gap="", mark="."):
    lines = [f"{names}|sensor|value"]
    for time, sensor, value in RECORD:
        number = gap if np.isnan(value) else str(value).replace(".", mark)
        lines.append(f"{time:{stamp}}|{sensor}|{number}")
    return "".join(line.replace("|", sep) + "\n" for line in lines)


def each_line(change, text=None):
    return "".join(change(line) + "\n" for line in (text or table()).splitlines())


def below_header(line):
    return table().replace("\n", f"\n{line}\n", 1)


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Page {number + 1}")
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


HEADER = ["time", "sensor", "value"]
CELLS = [[t.replace(tzinfo=None), s, None if np.isnan(v) else v] for t, s, v in RECORD]
OBJECTS = [{"time": f"{t}", "sensor": s, "value": v} for t, s, v in CELLS]
VARIANTS = {
    "plain": table(),
    **{e: table().encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": table().replace("ü", "u\u0308"),
    "CRLF": table().replace("\n", "\r\n"),
    "CR": table().replace("\n", "\r"),
    "no last line end": table().rstrip(),
    "semicolons and decimal commas": table(sep=";", mark=","),
    "tabs": table(sep="\t"),
    "bars": table(sep="|"),
    "spaces": each_line("  {} ".format, table(sep=" \t ", gap="MM")),
    "spaces, also within the time": table("%Y-%m-%d %H:%M", sep=" ", gap="-"),
    "spaces, also before an offset": table("%Y-%m-%d %I:%M %p +00:00", sep=" ", gap="-"),
    "no-break spaces": table(sep="\xa0\xa0", gap="-", mark=",").replace("1234", "1\xa0234"),
    "two files joined": table().replace("\n2024-02", "\n\ufeff2024-02").replace("7.0", "7\u200b"),
    "trailing minus": table(sep=";", mark=",").replace("-0,25", "0,25-"),
    "spaces after commas": table(sep=", "),
    "all quoted": each_line('"{}"'.format, table(sep='","')),
    "quoted decimal commas": each_line('"{}"'.format, table(sep='","', mark=",")),
    "thousands": table(sep=";", mark=",").replace("1234", "1.234"),
    "typographic minus": table().replace("-0.25", "\u22120.25"),
    "preamble": "Report, final\nDate,2024-12-01\nSensor,Süd\nRows,4\n\n" + table(),
    "comments": "# time series\n" + table().replace("Z,Nord,-0.25", 'Z,Nord,-0.25\n# a 5" pipe'),
    "header behind a hash": "# Gauges\n# " + table(),
    "units row": below_header("UTC,,m"),
    "blank rows": below_header("\n  \n,,") + ",,\n\n",
    "capitals": table().upper(),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1]), table(gap="#N/A")),
    "trailing delimiter": each_line("{},".format),
    "remarks over two lines": each_line('{},"wet,\n""cold"""'.format).replace(
        'value,"wet,\n""cold"""', "value,remark"
    ),
    **{f"gap {gap}": table(gap=gap) for gap in ("-", "MM", "NaN", "n/a", "-9999", "-999.0")},
    **{
        f"time {stamp}": table(stamp, sep=";")
        for stamp in (
            "%Y-%m-%d %H:%M",
            "%Y/%m/%d %H:%M:%S.000",
            "%d.%m.%Y %H:%M",
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%Y %H:%M",
            "%B %d, %Y %H:%M",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%d%H%M",
            "%Y%m%dT%H%M%S+0000",
            "%Y-%jT%H:%M",
            "%d.%m.%Y %H.%M.%S",
            "%d/%m/%Y %Hh%M",
            "%d%b%Y:%H:%M:%S",
            "%Y-%m-%d-%H:%M:%S",
            "%Y. %m. %d. %H:%M",
            "%Y年%m月%d日 %H:%M",
            "%Y년 %m월 %d일 %H:%M",
        )
    },
    "unix seconds": re.sub(
        r"2024\S{16}", lambda m: f"{datetime.fromisoformat(m[0]).timestamp():.0f}", table()
    ),
    "date and time": table("%d.%m.%Y|%H:%M", "Datum|Uhrzeit"),
    "date and hhmm": table("%Y%m%d|%H%M", "date|time").replace(",0630", ",630"),
    "five time columns": table("%Y|%m|%d|%H|%M", "YY|MM|DD|HH|MM"),
    "a year of two digits": table("%y|%m|%d|%H|%M", "YY|MM|DD|hh|mm"),
    "time with words": table("%b %d, %Y at %I:%M %p", sep=";").replace("PM", "p.m."),
    "time columns in another order": table("%H|%M|%d|%m|%Y", "hour|minute|day|month|year"),
    "day of the year": table("%Y|%j|%H%M", "year|doy|hhmm").replace(",002,", ",2,"),
    "day without month": table("%Y|%j|%H:%M", "year|day|time"),
    "time under an unknown name": table(names="when"),
    "gzip": gzip.compress(table().encode()),
    "bzip2": bz2.compress(table().encode()),
    "xz": lzma.compress(table().encode()),
    "zstd": zstd.compress(table().encode()),
    "zip": zipped({"out/gauges.csv": table(), "__MACOSX/out/._gauges.csv": "x"}),
    "zipped xlsx": zipped({"gauges.xlsx": workbook([HEADER, *CELLS])}),
    "xls": xls([["Gauges"], [], HEADER, *CELLS]),
    "xls with date and time": xls(
        [["date", *HEADER], *([t.date(), t.time(), s, v] for t, s, v in CELLS)]
    ),
    "Parquet": parquet(dict(zip(HEADER, zip(*CELLS, strict=True), strict=True))),
    "JSON": json.dumps(OBJECTS),
    "JSON as typed": f"// Gauges\n```json\n{json.dumps(OBJECTS)[:-1]},]\n```\n",
    "JSON Lines": "".join(json.dumps(each) + "\r\n" for each in OBJECTS),
    "nested JSON": json.dumps({"time": "2025-01-01", "status": 200, "a": {"b": OBJECTS}}, indent=1),
    "JSON in columns": json.dumps(
        {"a": {name: [each[name] for each in OBJECTS] for name in HEADER}}
    ),
    "JSON by column and row": json.dumps(
        {name: {i: each[name] for i, each in enumerate(OBJECTS)} for name in HEADER}
    ),
    "JSON by time": json.dumps({"a": {f"{t}": {"sensor": s, "value": v} for t, s, v in CELLS}}),
    "JSON in lists": json.dumps(
        {"columns": HEADER, "data": [[*each.values()] for each in OBJECTS]}
    ),
    "xlsx": workbook([HEADER, *CELLS]),
    "xlsx after notes": workbook([["Exported", 2024]], [["Gauges"], [], HEADER, *CELLS]),
    "xlsx with date and time": workbook(
        [["date", *HEADER], *([t.date(), t.time(), s, v] for t, s, v in CELLS)]
    ),
    "xlsx with a number typed as text": workbook(
        [HEADER, [*CELLS[0][:2], "1234,5"], *CELLS[1:]],
    ),
    "gzipped xlsx": gzip.compress(workbook([HEADER, *CELLS])),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_way_a_record_is_saved_changes_nothing(read, variant):
    reading = read(VARIANTS[variant], SENSORS)
    assert reading.unreadable == ()
    assert reading.time.tolist() == [time.timestamp() for time, _, _ in RECORD]
    assert reading.sensor.tolist() == [0, 1, 0, 1]
    assert_array_equal(reading.value, [value for _, _, value in RECORD])


@pytest.mark.parametrize(
    ("cell", "cause"), [("(0.25)", "without brackets"), ("0.25 m", "unit or a flag"), ("x", "gap")]
)
def test_a_value_that_is_not_plainly_a_number_is_listed_with_its_remedy(read, cell, cause):
    (row,) = read(table().replace("-0.25", cell), SENSORS).unreadable
    assert row.line == 3
    assert cause in row.reason


def test_a_clock_that_may_be_decimal_hours_is_not_guessed(refusal):
    assert "table.time_format" in refusal(table("%d.%m.%Y %H.%M"), SENSORS).reason


def test_a_code_page_is_told_by_the_names_it_spells(read):
    text = table().replace("Süd", "Москва").replace("Nord", "Нижний Новгород")
    reading = read(text.encode("cp1251"), ["Москва", "Нижний Новгород"])
    assert reading.sensor.tolist() == [0, 1, 0, 1]


def test_a_stated_encoding_is_used_and_checked(read, refusal):
    assert read(table().encode("cp437"), SENSORS, encoding="cp437").unreadable == ()
    assert refusal(table(), SENSORS, encoding="ascii").field == "table.encoding"


def test_two_sheets_of_observations_need_a_choice(read, refusal):
    book = workbook([HEADER, *CELLS[:1]], [HEADER, *CELLS[1:]])
    assert refusal(book, SENSORS).field == "table.sheet"
    assert read(book, SENSORS, sheet="page 2").line.tolist() == [2, 3, 4]
    assert "Page" in refusal(book, SENSORS, sheet="Page 3").reason


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(table().encode() + b" " * 50_000),
        gzip.compress(table().encode() + b"\n" * 5_000),
        workbook([HEADER, *CELLS * 100]),
        *(kind.compress(table().encode() + b" " * 50_000) for kind in (bz2, lzma, zstd)),
        zipped({"a.csv": table() + " " * 50_000}),
        xls([HEADER, *CELLS * 50]),
        parquet(dict(zip(HEADER, zip(*CELLS * 100, strict=True), strict=True))),
        json.dumps(OBJECTS * 50).encode(),
    ],
    ids=["bytes", "lines", "xlsx", "bzip2", "xz", "zstd", "zip", "xls", "Parquet", "JSON"],
)
def test_a_file_may_not_unpack_beyond_the_cap(read, refusal, content):
    assert len(content) < 30_000
    error = refusal(content, SENSORS, max_bytes=30_000)
    assert isinstance(error, TooLarge)
    assert "30,000 bytes" in error.reason
    assert read(content, SENSORS).value[0] == 1234.5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"No data at this time\n", "no column is called"),
        (VARIANTS["gzip"][:-12], "cut short"),
        (VARIANTS["xlsx"][:-40], "not a readable .xlsx"),
        *(
            (VARIANTS[kind][:-12], "cut short")
            for kind in ("bzip2", "xz", "zstd", "Parquet", "JSON")
        ),
        (zipped({"a.csv.gz": VARIANTS["gzip"]}), "compressed twice"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
        (b"<html><body>404</body></html>", "web page"),
        (bytes(range(256)) * 9, "not recognised"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_no_table_is_named_for_what_it_is(refusal, content, cause):
    assert cause in refusal(content, SENSORS).reason
