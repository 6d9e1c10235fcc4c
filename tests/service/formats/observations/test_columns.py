from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from service.schemas.table import Table


@pytest.fixture
def numbered(read):
    return partial(read, timestamps=False)


def test_a_wide_table_is_read_row_by_row_with_inputs_after_sensors(numbered):
    text = "time,rain,remark,Flow (m3/s)\n1,0.5,dry,10\n2,,wet,oops\n"
    reading = numbered(text, ["flow", "level"], inputs=["rain"])
    assert reading.line.tolist() == [2, 2, 3]
    assert reading.sensor.tolist() == [2, 0, 2]
    assert_array_equal(reading.value, [0.5, 10, np.nan])
    assert (reading.ignored_columns, reading.unreadable_count) == (("remark",), 1)


def test_numbered_stations_can_head_columns(read):
    reading = read("date,1,2,3\n2024-01-01,7,8,9\n", ["3", "1"])
    assert (reading.sensor.tolist(), reading.value.tolist()) == ([1, 0], [7, 9])


def test_sensors_that_differ_only_in_case_stay_apart(numbered):
    reading = numbered("time,t,T\n1,2,3\n", ["T", "t"])
    assert (reading.time.tolist(), reading.sensor.tolist()) == ([1, 1], [1, 0])


def test_an_unknown_sensor_is_listed_with_the_nearest_name(numbered):
    reading = numbered("time,sensor,value\n1,level,1\n2,levle,2\n3,,3\n4,12.0,4\n", ["level", "12"])
    assert reading.sensor.tolist() == [0, 1]
    assert [row.line for row in reading.unreadable] == [3, 4]
    assert "did you mean 'level'" in reading.unreadable[0].reason


def test_a_file_fails_only_if_no_row_is_usable(refusal):
    error = refusal("time,sensor,value\n1,levle,2\n", timestamps=False)
    assert error.field == "table.sensor"
    assert "line 2" in error.reason


def test_the_sensor_may_be_left_out_only_if_there_is_one(numbered, refusal):
    assert numbered("time,value\n1,2\n", inputs=["rain"]).sensor.tolist() == [0]
    assert refusal("time,value\n1,2\n", ["a", "b"], timestamps=False).field == "table.sensor"


def test_rename_maps_columns_and_stations_to_sensors(numbered):
    rename = {"WL": "b", "0042": "a"}
    assert numbered("time,wl\n1,2\n", "ab", rename=rename).sensor.tolist() == [1]
    assert numbered("time,sensor,value\n1,0042,2\n", "ab", rename=rename).sensor.tolist() == [0]


def test_a_misspelt_column_gets_the_nearest_name(refusal):
    error = refusal("time,Verified\n1,2\n", timestamps=False, value="Verifed")
    assert (error.field, "'Verified'" in error.reason) == ("table.value", True)


def test_a_duplicated_name_matters_only_if_it_is_read(numbered, refusal):
    text = "time,level,level,flow\n1,2,3,4\n"
    assert numbered(text, ["flow"]).value.tolist() == [4]
    assert "column 2" in refusal(text, timestamps=False).reason
    assert "column 3" in refusal(text, timestamps=False, value="level").reason
    assert numbered(text, value="column 3").value.tolist() == [3]
    assert numbered(text, rename={"column 3": "level"}).value.tolist() == [3]


def test_one_error_column_cannot_serve_several_sensors(refusal):
    assert refusal("time,a,b,e\n1,2,3,4\n", "ab", timestamps=False, sd="e").field == "table.value"


def test_rows_are_placed_by_index(read):
    reading = read("index,value\n4,1\n-1,2\n0.5,3\n0,4\n", [], timestamps=None)
    assert (reading.index.tolist(), reading.sensor.tolist()) == ([4, 0], [-1, -1])
    assert [row.line for row in reading.unreadable] == [3, 4]


def test_rows_are_placed_by_location_and_field(read):
    text = "y,x,z,what,value\n10,20,5,T,1\n11,,5,T,2\n12,22,,salt,3\n"
    table = {"location": ["y", "x", "z"], "field": "what", "rename": {"T": "temp"}}
    reading = read(text, [], timestamps=None, **table)
    assert_array_equal(reading.location, [[10, 20, 5], [12, 22, np.nan]])
    assert [reading.fields[code] for code in reading.field] == ["temp", "salt"]
    assert [row.line for row in reading.unreadable] == [3]


def test_latitude_and_longitude_are_found_where_nothing_else_places_a_row(read):
    reading = read("lon,lat,value\n20,10,1\n", [], timestamps=None)
    assert_array_equal(reading.location, [[10, 20, np.nan]])
    assert (reading.field.tolist(), reading.fields) == ([-1], ())


def test_damaged_rows_are_listed_and_the_lines_after_them_keep_their_numbers(numbered):
    text = 'time,level\n1,1\n2,2,5\n\n3\n4,"4\n# note\n5,5\ntime,level\n6,6\n'
    reading = numbered(text)
    assert (reading.line.tolist(), reading.value.tolist()) == ([2, 8, 10], [1, 5, 6])
    assert [row.line for row in reading.unreadable] == [3, 5, 6, 9]


def test_a_second_table_is_not_read_under_the_names_of_the_first(refusal):
    assert "line 3" in refusal("time,a,b\n1,1,2\ntime,b,a\n2,5,6\n", "ab", timestamps=False).reason


def test_a_short_row_between_spaces_does_not_shift_its_cells(numbered):
    reading = numbered("time level flow\n1 2 3\n2   3\n3 4 5\n")
    assert (reading.value.tolist(), reading.unreadable[0].line) == ([2, 4], 3)


def test_a_stray_line_is_not_taken_for_the_header_of_a_table_without_one(numbered):
    reading = numbered("1 10\n2 20\nlogger restarted\n3 30\n")
    assert (reading.value.tolist(), reading.unreadable[0].line) == ([10, 20, 30], 3)


@pytest.mark.parametrize(
    "table",
    [
        {"sd": "a", "variance": "b"},
        {"index": "a", "location": ["b"]},
        {"value": "a", "offset": "a"},
        {"time_format": "%Y", "day_first": True},
        {"time_format": "YYYY-MM-DD"},
        {"timezone": "Europe/Atlantis"},
        {"timezone": "CET"},
        {"timezone": "../UTC"},
        {"encoding": "base64"},
        {"time": []},
    ],
    ids=str,
)
def test_a_mapping_that_cannot_work_is_refused(table):
    with pytest.raises(ValidationError):
        Table(**table)


@pytest.mark.parametrize(
    ("sent", "remedy"),
    [("examples/nile.csv", "put @ before"), ("year,level1871,11201872,1160", "--data-binary")],
)
def test_a_slip_with_curl_is_named(refusal, sent, remedy):
    assert remedy in str(refusal(sent, timestamps=False))
