"""Whatever is uploaded ends in a sound reading or an `InputError`."""

import gzip
import io
import lzma

import numpy as np
import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

from da_engine.core.errors import InputError
from tests.support.tables import xls, zipped

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)

NAMES = ["time", "date", "year", "month", "day", "hour", "sensor", "value", "a", "b", "e", "index"]
NAMES += ["flag", "unit", "tz", "depth", "station"]
CELLS = [
    *("1", "-2.5", "1,234", "0,5", "1e400", "1e200", "-999", "0", "1700000000", "930", "\u0663"),
    *("2024-10-27 02:30", "0001-01-01", "9999-12-31T24:00", "03/04/2024", "13.4.24", "12:30"),
    *("", " ", "-", "MM", "a", "b", '"', '"a,\nb"', '""', "#", "\0", "\x1f", "\ufeff", "UTC", "é"),
]
SETTINGS = [
    *({}, {"value": "value", "sd": "e"}, {"value": "a", "offset": "b"}, {"decimal": ","}),
    *({"time": ["date", "time"]}, {"time": "column 1", "value": "column 2"}, {"index": "index"}),
    *({"timezone": "Europe/Berlin", "repeated_hour": "in_order"}, {"missing": [0, "a"]}),
    *({"time_format": "days since 1900-01-01"}, {"time_format": "%Y-%m-%d %H:%M"}),
    *({"location": ["a", "b"], "field": "e"}, {"encoding": "utf-16"}, {"day_first": True}),
    *({"where": {"a": [1, "a"]}}, {"flag": {"column": "e", "accept": [1]}}, {"records": "data"}),
    *({"missing": {"a": 1, "e": []}}, {"units": {"a": "m"}}, {"ignore": ["date", "sensor"]}),
]
STREAMS = st.tuples(
    st.sampled_from([[], ["a"], ["a", "b"]]),
    st.sampled_from([True, False, None]),
    st.sampled_from(SETTINGS),
)
DART = (
    "obs_sequence\nobs_type_definitions\n1\n5 T\nnum_copies: 1 num_qc: 0\n"
    "num_obs: 2 max_num_obs: 2\nobservation\nfirst: 1 last: 2\n"
) + "OBS 1\n1.5\n-1 2 -1\nobdef\nloc3d\n1 1 500 2\nkind\n5\n0 150000\n1\n" * 2


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["time", "a"])
    book.active.append([1, 2.5])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SOUND = b'# Time zone: UTC\ntime;sensor;value\n"2024-01-02 03:04";a;1,5\n2024-01-13;b;-\n'
SAMPLES = [SOUND, SOUND.decode().encode("utf-16"), gzip.compress(SOUND), DART.encode(), workbook()]
SAMPLES += [b'{"tz": "UTC", "data": [{"time": "2024-01-02", "a": 1.5, "unit": "m", "qc": [1]}]}']
SAMPLES += [b'{"time": 1, "a": 2}\n{"time": 2, "a": null}\n', lzma.compress(SOUND)]
SAMPLES += [zipped({"a.csv": SOUND}), xls([["time", "a"], [1, 2.5]])]


@st.composite
def tables(draw):
    header = draw(st.lists(st.sampled_from(NAMES), max_size=3))
    header = draw(st.sampled_from([[], ["time", "a"], ["time", "sensor", "value"]])) + header
    row = st.lists(st.sampled_from(CELLS), min_size=len(header), max_size=len(header) + 1)
    delimiter = draw(st.sampled_from(",;\t "))
    rows = [header, *draw(st.lists(row, max_size=8))]
    return "\n".join(delimiter.join(cells) for cells in rows).encode()


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=3) | st.sampled_from(CELLS).map(str.encode))
        content = content[:at] + patch + content[at + draw(st.integers(0, 4)) :]
    return content


def check(read, content, stream):
    sensors, timestamps, table = stream
    try:
        reading = read(content, sensors, timestamps=timestamps, **table)
    except InputError as error:
        str(error).encode()  # it has to go into JSON
        return
    reading.how.model_dump_json()
    columns = ("time", "sensor", "index", "location", "field", "value", "variance", "offset")
    assert {len(getattr(reading, name)) for name in columns} == {len(reading)}
    assert len(reading) or "The file has no rows." in reading.how.notes
    assert (np.diff(reading.line) >= 0).all()
    assert (np.isfinite(reading.time) == (timestamps is not None)).all()
    assert not np.isinf([reading.value, reading.variance, reading.offset]).any()
    assert not (reading.variance <= 0).any()
    ways = [reading.sensor >= 0, reading.index >= 0, np.isfinite(reading.location[:, 0])]
    assert (np.sum(ways, axis=0) == 1).all()
    assert reading.sensor.max(initial=-1) < len(sensors)
    assert reading.field.max(initial=-1) < len(reading.fields)


@quick
@given(st.binary(max_size=200) | st.text(max_size=200).map(str.encode), STREAMS)
def test_any_bytes_are_read_or_refused(read, content, stream):
    check(read, content, stream)


@quick
@given(tables(), STREAMS)
def test_any_table_is_read_or_refused(read, content, stream):
    check(read, content, stream)


@quick
@given(damaged_files(), STREAMS)
def test_any_damaged_file_is_read_or_refused(read, content, stream):
    check(read, content, stream)
