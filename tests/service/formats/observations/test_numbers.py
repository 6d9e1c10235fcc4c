import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal


@pytest.fixture(scope="module")
def values(read):
    def values(*cells, sep="\t", **table):
        rows = "".join(f"{time}{sep}{cell}\n" for time, cell in enumerate(cells))
        return read(f"time{sep}level\n{rows}", timestamps=False, **table)

    return values


DIGITS = st.from_regex(r"-?[0-9]{4,20}\.[0-9]{1,25}(e-?[12]?[0-9]{1,2})?", fullmatch=True)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(DIGITS.filter(lambda d: np.isfinite(float(d))), min_size=1), st.sampled_from(".,"))
def test_a_number_is_the_float_that_python_gives(values, cells, mark):
    spelled = [cell.replace(".", mark) for cell in cells]
    for others in ([], ["broken"]):  # with and without the quick path
        assert values(*spelled, *others, missing=[]).value.tolist() == list(map(float, cells))


@pytest.mark.parametrize("cell", ["<0.5", "1.2.3", "inf", "1e999", "1_0", "3 m", "10²", "2,5"])
def test_a_cell_that_is_no_number_is_listed_by_line(values, cell):
    reading = values(0.5, cell, 1.5, 2.5, 3.5)
    assert reading.value.tolist() == [0.5, 1.5, 2.5, 3.5]
    [row] = reading.unreadable
    assert row.line == 3
    assert cell in row.reason


def test_only_the_first_faults_are_listed_but_all_are_counted(values):
    reading = values(1, *["x"] * 300)
    assert reading.unreadable_count == 300
    assert [row.line for row in reading.unreadable] == list(range(3, 103))


@pytest.mark.parametrize(("cell", "sep"), [("1,234", "\t"), ("1,234", ";"), ("1.234", ";")])
def test_a_mark_before_three_digits_is_not_guessed(values, cell, sep):
    with pytest.raises(ValueError, match=f"table.decimal: '{cell}'"):
        values(cell, 963, sep=sep)
    assert values(cell, sep=sep, decimal=cell[1]).value.tolist() == [1.234]
    assert values(cell, sep=sep, decimal=".,".replace(cell[1], "")).value.tolist() == [1234]


@pytest.mark.parametrize(
    ("other", "meaning"), [("0,125", 1.234), ("2.5", 1234), ("1,000,000", 1234)]
)
def test_another_number_settles_the_decimal_mark(values, other, meaning):
    assert values("1,234", other).value[0] == meaning


def test_an_ignored_column_settles_the_decimal_mark_too(read):
    assert read("time;level;rain\n1;1,234;0,5\n", timestamps=False).value.tolist() == [1.234]


def test_named_markers_match_as_numbers_or_as_text(values):
    reading = values("99.00", "Eis", 9.9, missing=[99, "eis"])
    assert_array_equal(reading.value, [np.nan, np.nan, 9.9])


def test_a_marker_is_a_true_time_unless_it_is_far_from_the_other_times(read):
    reading = read("time,value\n98,1\n99,2\n100,99\n9999,3\n", timestamps=False, missing=[99, 9999])
    assert reading.time.tolist() == [98, 99, 100]
    assert [row.line for row in reading.unreadable] == [5]
    assert read("time,value\n99,2\n", timestamps=False, missing=99).time.tolist() == [99]


def test_a_customary_sentinel_is_a_gap_only_far_from_the_other_values(values):
    assert_array_equal(values(3, -999).value, [3, np.nan])
    assert "-999" in values(3, -999).how.notes[0]
    assert values(-1020, -999).value.tolist() == [-1020, -999]
    assert values(3, -999, missing=[]).value.tolist() == [3, -999]


def test_a_row_of_totals_does_not_hide_a_sentinel(read):
    reading = read("time,level\n1,10\n2,32767\n3,-99.99\nTotal,32677.01\n", timestamps=False)
    assert_array_equal(reading.value, [10, np.nan, np.nan])


def test_a_doubtful_sentinel_stays_a_value_and_is_pointed_out(values):
    reading = values(3, 9999)
    assert reading.value.tolist() == [3, 9999]
    assert "table.missing" in reading.how.notes[0]


@pytest.mark.parametrize(("setting", "variance"), [("sd", 9), ("variance", 3)])
def test_an_error_must_be_positive_unless_the_value_is_missing(read, setting, variance):
    text = "time,value,e\n1,5,3\n2,5,\n3,5,0\n4,5,-1\n5,5,big\n6,,0\n"
    reading = read(text, timestamps=False, **{setting: "e"})
    assert_array_equal(reading.variance, [variance, np.nan, np.nan])
    assert [row.line for row in reading.unreadable] == [4, 5, 6]


def test_a_missing_offset_is_not_taken_for_zero(read):
    text = "time,value,tide\n1,5,2\n2,5,-\n"
    assert_array_equal(read(text, timestamps=False, offset="tide").offset, [2, np.nan])
    assert_array_equal(read(text, timestamps=False).offset, [0, 0])
