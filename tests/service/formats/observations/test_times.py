from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def record(*times, heading="time"):
    return f"{heading};level\n" + "".join(f"{time};1\n" for time in times)


def utc(reading):
    return [f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" for time in reading.time]


ZONES = st.integers(-720, 840).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.datetimes(timezones=ZONES), min_size=1, max_size=20))
def test_an_instant_is_the_float_that_python_gives(read, moments):
    reading = read(record(*(moment.isoformat() for moment in moments)))
    assert reading.time.tolist() == [moment.timestamp() for moment in moments]


def test_the_order_of_day_and_month_is_not_guessed(read, refusal):
    text = record("03/04/2024", "05/04/2024")
    error = refusal(text)
    assert error.field == "table.day_first"
    assert "03/04/2024" in error.reason
    assert utc(read(text, day_first=True))[0] == "2024-04-03 00:00"
    assert utc(read(text, day_first=False))[0] == "2024-03-04 00:00"


def test_one_late_date_settles_the_order_for_the_file(read):
    reading = read(record(*["03/04/2024 00:00"] * 500, "4/13/2024"))
    assert utc(reading)[0] == "2024-03-04 00:00"
    assert reading.how.time_format == "MM/DD/YYYY hh:mm"


@pytest.mark.parametrize("dates", [("13/04/2024", "04/13/2024"), ("24/01/02", "24/01/03")])
def test_contradictory_dates_and_short_years_need_a_setting(refusal, dates):
    assert refusal(record(*dates)).field == "table.day_first"


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("24/01/02 0630", "%y/%m/%d %H%M"),
        ("02 01 2024 07h30 +0100", "%d %m %Y %Hh%M %z"),
        ("45293.2708333333", "days since 1899-12-30"),
        ("390", "minutes since 2024-1-2"),
    ],
)
def test_a_time_format_reads_what_is_not_recognised(read, cell, form):
    expected = datetime(2024, 1, 2, 6, 30, tzinfo=UTC).timestamp()
    assert read(record(cell), time_format=form).time.tolist() == [expected]


@pytest.mark.parametrize(
    "cell",
    ["now", "2024.5", "2023-02-29", "2024-13-01", "2024-01-02 25:00", "2024-01-02 01:00 CST", ""],
)
def test_a_row_without_a_real_time_is_listed(read, cell):
    reading = read(record("2024-01-01", cell, "2024-01-03"))
    assert reading.line.tolist() == [2, 4]
    assert [row.line for row in reading.unreadable] == [3]


def test_an_empty_hour_does_not_let_the_minute_take_its_place(read):
    reading = read("year,month,day,hour,minute,level\n2024,1,2,3,4,1\n2024,1,2,,10,1\n")
    assert (utc(reading), reading.unreadable_count) == (["2024-01-02 03:04"], 1)


def test_a_part_of_the_time_is_not_taken_for_another(refusal):
    assert refusal("date,min,level\n2024-01-02,5,1\n", time=["date", "min"]).field == "table.time"
    assert "hours or minutes" in refusal("date,time,level\n2024-01-02,10,1\n").reason


def test_hour_24_ends_the_day(read):
    assert utc(read("date,hour,level\n2024-12-31,24,1\n")) == ["2025-01-01 00:00"]


def test_years_and_months_start_on_their_first_day(read):
    assert utc(read("year,level\n1871,1\n")) == ["1871-01-01 00:00"]
    assert utc(read("year,month,level\n1871,7,1\n")) == ["1871-07-01 00:00"]


def test_an_offset_in_the_cell_overrides_the_zone_row_by_row(read):
    text = record("2024-07-01 12:00", "2024-07-01 12:00Z", "2024-07-01 12:00 EDT", "2024-01-01")
    assert utc(read(text, timezone="Europe/Berlin")) == [
        "2024-07-01 10:00",
        "2024-07-01 12:00",
        "2024-07-01 16:00",
        "2023-12-31 23:00",
    ]


@pytest.mark.parametrize(
    "text",
    [
        record("2024-07-01 12:00", heading="Time (UTC-5)"),
        "# Time zone: America/Chicago\n" + record("2024-07-01 12:00"),
        "# UTC offset: -5\n" + record("2024-07-01 12:00"),
        "# All times are reported in EST.\n" + record("2024-07-01 12:00"),
        "lat,utc_offset_seconds,timezone\n4.5,-18000,x\n\n" + record("2024-07-01 12:00"),
        "datetime\ttz_cd\tlevel\n2024-07-01 12:00\tEST\t1\n",
    ],
)
def test_a_zone_that_the_file_states_is_used(read, text):
    assert utc(read(text)) == ["2024-07-01 17:00"]


def test_a_file_in_unspecified_local_time_needs_a_zone(read, refusal):
    text = record("2024-07-01 12:00", heading="Time (LST/LDT)")
    assert refusal(text).field == "table.timezone"
    assert utc(read(text, timezone="-04:00")) == ["2024-07-01 16:00"]


def test_an_hour_that_the_clocks_skipped_is_refused_with_its_line(refusal):
    error = refusal(record("2024-03-31 01:30", "2024-03-31 02:30"), timezone="Europe/Berlin")
    assert error.field == "table.timezone"
    assert "line 3" in error.reason


def test_a_repeated_hour_needs_a_setting(read, refusal):
    text, berlin = record("2024-10-27 02:30"), {"timezone": "Europe/Berlin"}
    assert refusal(text, **berlin).field == "table.repeated_hour"
    assert "order" in refusal(text, repeated_hour="in_order", **berlin).reason
    assert utc(read(text, repeated_hour="first", **berlin)) == ["2024-10-27 00:30"]
    assert utc(read(text, repeated_hour="second", **berlin)) == ["2024-10-27 01:30"]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_rows_can_tell_a_repeated_hour_apart(read, direction):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"][::direction]
    rows = "".join(f"2024-10-27 {clock},{name},1\n" for clock in clocks for name in "ab")
    reading = read(
        "time,sensor,value\n" + rows, "ab", timezone="Europe/Berlin", repeated_hour="in_order"
    )
    assert np.diff(reading.time[reading.sensor == 1]).tolist() == [1800 * direction] * 5


def test_times_of_the_wrong_kind_for_the_clock_say_what_to_change(refusal):
    assert "clock.start" in refusal(record("2024-01-01"), timestamps=False).reason
    assert "table.time_format" in refusal(record("45293")).reason


def test_a_single_analysis_needs_no_time(read):
    reading = read("level\n1,5\nNaN\n", timestamps=None)
    np.testing.assert_array_equal([reading.time, reading.value], [[np.nan] * 2, [1.5, np.nan]])
