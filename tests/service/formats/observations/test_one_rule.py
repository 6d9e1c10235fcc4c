"""Nothing that could change the meaning of a value is dropped in silence."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.tables import zipped

MIDNIGHT = 1710028800  # 2024-03-10
T1, T2, T3 = (f"2024-03-10T0{hour}:00Z" for hour in (1, 2, 3))


def lines(*rows):
    return "\n".join(rows) + "\n"


def beside(heading, *cells):
    """A level an hour, with one more column."""
    rows = (
        f"{time},{i},{cell}"
        for i, (time, cell) in enumerate(zip((T1, T2, T3), cells, strict=False))
    )
    return lines(f"time,level,{heading}", *rows)


@pytest.mark.parametrize(
    ("heading", "cells", "table"),
    [
        ("timestamp,time", "2024-03-10,13:30", {}),
        ("Date,Sampled", "2024-03-10,13:30", {"time": ["Date", "Sampled"]}),
        ("Date,Time,AMPM", "2024-03-10,1:30,PM", {"time": ["Date", "Time", "AMPM"]}),
        ("UTC_DATE,UTC_TIME", "20240310,1330", {"time": ["UTC_DATE", "UTC_TIME"]}),
        ("date,hour,minutes", "2024-03-10,13,30", {"time": ["date", "hour", "minutes"]}),
        ("year,month,D,H,M", "2024,3,10,13,30", {"time": ["year", "month", "D", "H", "M"]}),
        ("year,sampled", "2024,2024-03-10 13:30", {"time": "sampled"}),
        ("time,ref", "2024-03-10 08:30,EST", {"time": ["time", "ref"]}),
        ("time,tz", "2024-03-10 07:30,CST", {"timezone": "-06:00"}),
        ("time,utc_offset", "2024-03-10 08:30,-300", {"timezone": "-05:00"}),
        ("time,tz,timezone", "2024-03-10 08:30,EST,US/Hawaii", {"time": ["time", "tz"]}),
        ("time,zone", "2024-03-10 14:30,Europe/Oslo", {}),
        ("time,GMT Offset", "2024-03-10 19:00,5.5", {}),
        ("time,utcOffset (min)", "2024-03-10 08:30,-300", {}),
        ("time,utc_offset_seconds", "2024-03-10 14:30,3600", {}),
        ("time,offset", "2024-03-10 10:00,-03:30", {}),
        ("time_utc,timezone", "2024-03-10 13:30,Asia/Tokyo", {}),
        ("time,timezone", "2024-03-10 13:30Z,Asia/Tokyo", {}),
    ],
)
def test_every_part_of_a_time_is_read_or_asked_about(read, refusal, heading, cells, table):
    text = lines(f"{heading},level", f"{cells},1")
    assert read(text, **table).time.tolist() == [MIDNIGHT + 13.5 * 3600]
    if table:
        assert refusal(text).field == f"table.{next(iter(table))}"


def test_a_time_of_day_is_missed_though_the_table_names_the_date(read, refusal):
    text = lines("date,time,level", "2024-03-10,06:00,1")
    assert '["date", "time"]' in refusal(text, time="date").reason
    assert read(text, time="date", ignore=["time"]).time.tolist() == [MIDNIGHT]


@pytest.mark.parametrize(
    "columns", ["sunrise:06:12", "Time of max gust:14:10", "T:12", "mm:3", "hour:0", "zone:WEST"]
)
def test_a_column_that_only_resembles_a_time_changes_nothing(read, columns):
    heading, _, cell = columns.partition(":")
    assert read(lines(f"date,{heading},level", f"2024-03-10,{cell},1")).time.tolist() == [MIDNIGHT]


@pytest.mark.parametrize("heading", ["parameter_cd", "Station ID", "Depth (m)", "variable", "id"])
def test_series_that_take_turns_are_not_one_series(read, refusal, heading):
    text = beside(heading, "00065", "00060", "00065")
    error = refusal(text)
    assert (error.field, f"'{heading}'" in error.reason) == ("table.where", True)
    chosen = read(text, where={heading: 65})
    assert (chosen.value.tolist(), chosen.how.rows_left_out) == ([0, 2], 1)
    assert len(read(text, ignore=[heading])) == 3
    assert "'00060'" in refusal(text, where={heading: "stage"}).reason


@pytest.mark.parametrize(
    "column", ["station a a a", "id 1 2 3", "logger a a b", "snow_depth 1 2 1", "gauge 1.5 2.5 1.5"]
)
def test_a_column_that_names_no_second_series_is_passed_over(read, column):
    assert read(beside(*column.split())).ignored_columns == (column.split()[0],)


def test_two_values_are_a_revision_only_if_nothing_tells_them_apart(read, refusal):
    text = lines("time,level,row,mast", f"{T1},1,7,north", f"{T2},1,8,north", f"{T1},2,9,south")
    assert "lines 2 and 4" in refusal(text).reason
    assert "'mast'" in refusal(text).reason
    assert len(read(text.replace(",2,", ",1,"))) == 3
    assert "revise" in read(text.replace("south", "north"), ignore=["row"]).how.notes[0]


def test_rows_with_places_of_their_own_may_not_mix_quantities(read, refusal):
    text = lines("lat,lon,station,element,value", "1,2,a,TMAX,3", "4,5,b,PRCP,6", "7,8,c,TMAX,9")
    assert "table.field" in refusal(text, [], timestamps=None).reason
    assert len(read(text, [], timestamps=None, where={"element": "TMAX"})) == 2


@pytest.mark.parametrize(
    "column",
    [
        "qc 1 4 1",
        "Q 1 3 1",
        "QualityCode 0 1 0",
        "level_cd A Eqp A",
        "Level_Flag 4 4 4",
        "status X X X",
    ],
)
def test_flags_that_may_condemn_a_value_need_a_rule(read, refusal, column):
    heading, *cells = column.split()
    assert refusal(beside(heading, *cells)).field == "table.flag"
    flags = read(beside(heading, *cells), flag={"column": heading, "accept": [cells[0]]}).flag
    assert flags.tolist() == [b"" if cell == cells[0] else cell.encode() for cell in cells]


@pytest.mark.parametrize(
    "column", ["qc 1 1 1", "level_cd A P A:e", "Air_Quality 31 80 55", "Q 1.5 12 7"]
)
def test_flags_that_condemn_nothing_need_none(read, column):
    assert read(beside(*column.split())).flag.tolist() == [b""] * 3


def test_a_flag_in_plain_words_is_heeded(read):
    assert read(beside("quality", "Good", "Suspect", "")).flag.tolist() == [b"", b"Suspect", b""]


@pytest.mark.parametrize("heading", ["a (m),a_flag,b,Flag B,c,c_flag", "a,flag,b,flag,c,flag"])
def test_a_flag_speaks_only_for_its_own_column(read, heading):
    text = lines(f"time,{heading}", f"{T1},1,ok,2,bad,3,7")
    assert read(text, "ab").flag.tolist() == [b"", b"bad"]


def test_only_remarks_may_be_absent_from_a_row_between_spaces(read):
    text = lines("time a b note", "1 1 2", "2 1 2 ice", "3 2 ice", "4 1")
    assert [row.line for row in read(text, "a", timestamps=False).unreadable] == [4, 5]
    text = lines("time a qc", "1 5 1", "2 1 ")
    assert [row.line for row in read(text, "a", timestamps=False).unreadable] == [3]


def test_marks_are_by_sensor_and_stand_out_within_their_own_series(read):
    rows = ["1,wind,5", "1,air,1013", "2,wind,99", "2,air,99", "3,wind,999.9", "3,air,999.9"]
    text, sensors = lines("time,sensor,value", *rows), ["wind", "air"]
    reading = read(text, sensors, timestamps=False, missing={"wind": 99})
    assert_array_equal(reading.value, [5, 1013, np.nan, 99, 999.9, 999.9])
    (finding,) = reading.findings
    assert ("999.9" in finding.message, "table.missing" in finding.message) == (True, True)
    assert read(text, sensors, timestamps=False, missing=[]).findings == ()


def test_nested_rows_inherit_their_station_and_the_files_zone(read, refusal):
    stations = [{"id": name, "data": [{"time": "2024-03-10 01:00", "level": 1}]} for name in "ab"]
    text = json.dumps({"timezone": "Europe/Oslo", "time": "now", "stations": stations})
    assert "'stations.data'" in refusal(text).reason
    assert "'stations.id'" in refusal(text, records="stations.data").reason
    reading = read(text, records="stations.data", where={"stations.id": "b"})
    assert (reading.time.tolist(), reading.line.tolist()) == ([MIDNIGHT], [2])
    assert "'stations'" in refusal(text, records="station.data").reason


def test_a_nested_value_has_the_unit_and_the_flag_beside_it(read):
    air, dew = ({"value": 1, "unitCode": u, "quality": q} for u, q in (("K", "bad"), ("°C", "Z")))
    reading = read(json.dumps([{"time": T1, "air": air, "dew": dew}]), value="air.value")
    assert (reading.units, reading.flag.tolist()) == (("K",), [b"bad"])


def test_a_broken_line_of_json_is_listed_and_an_error_field_is_not_dropped(read, refusal):
    text = lines('{"time": 1, "level": 2}', "", '{"time": 2, "lev', '{"time": 3}')
    reading = read(text, timestamps=False)
    assert (reading.line.tolist(), reading.unreadable[0].line) == ([1, 4], 3)
    with_error = '[{"time": 1, "value": 2, "variance": 3}]'
    assert refusal(with_error, timestamps=False).field == "table.variance"


def test_one_file_of_an_archive_is_chosen_by_name(read, refusal):
    archive = zipped({"about.txt": "Gauges", "2024/produkt_01.txt": beside("a", 1)})
    assert refusal(archive).field == "table.member"
    assert read(archive, member="produkt_*").how.member == "2024/produkt_01.txt"


@pytest.mark.parametrize("content", ["# Gauge\nwhen;level\nUTC;m\n\n", "[]", '{"data": []}'])
def test_a_file_of_no_rows_is_no_error(read, content):
    assert len(read(content)) == 0
