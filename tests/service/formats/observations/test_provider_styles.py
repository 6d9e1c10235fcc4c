"""Made-up files in the styles of real providers."""

import json

import netCDF4
import pytest

MIDNIGHT = 1710460800  # 2024-03-15
T1, T2, T3 = (f"2024-03-15T0{hour}:00Z" for hour in (1, 2, 3))
SERIAL = {"time_format": "days since 1899-12-30"}


def hours(reading):
    return ((reading.time - MIDNIGHT) / 3600).tolist()


def beside(heading, *cells):
    rows = (f'{time},1,"{cell}"\n' for time, cell in zip((T1, T2, T3), cells, strict=True))
    return f"time,level,{heading}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("heading", "first", "second", "table", "expected"),
    [
        ("date,hour", "2024-03-15,1.5", "2024-03-15,2.75", {}, [1.5, 2.75]),
        ("date,time", "2024-03-15,13", "2024-03-15,13.5", {}, [13, 13.5]),
        ("year,doy,hour", "2024,75,0", "2024,75,0.5", {}, [0, 0.5]),
        ("year,doy", "2024,75.25", "2024,76", {}, [6, 24]),
        ("date,HrDec", "2024-03-15,1.1", "2024-03-16,0", {"time": ["date", "HrDec"]}, [1.1, 24]),
        ("date,tod", "2024-03-15,1.75", "2024-03-16,2", {"time": ["date", "tod"]}, [1.75, 26]),
        ("Date,Time", "45366,01:00", "45367,2:30 PM", SERIAL, [1, 38.5]),
        ("Date,Time", "45366,0.25", "45367,0.5", SERIAL, [6, 36]),
        ("DATE,OBS_TIME", "20240315,", "20240316,", {}, [0, 24]),
        (
            "DATE,OBS_TIME",
            "20240315,0700",
            "20240316,0700",
            {"time": ["DATE", "OBS_TIME"]},
            [7, 31],
        ),
        ("year,qtr", "2024,Q2", "2025,1", {"time": ["year", "qtr"]}, [17 * 24, 292 * 24]),
        ("date,daylength", "2024-03-15,11:50", "2024-03-16,11:54", {}, [0, 24]),
    ],
)
def test_a_time_in_parts(read, refusal, heading, first, second, table, expected):
    text = f"{heading},level\n{first},1\n{second},2\n"
    assert hours(read(text, **table)) == expected
    if table:
        assert refusal(text).field == "table.time"


@pytest.mark.parametrize("clock", ["06.30", "6.3", "0.25"])
def test_a_number_that_may_be_two_times_of_day_is_refused(refusal, clock):
    assert "table.time_format" in refusal(f"date,time,level\n2024-03-15,{clock},1\n").reason


def test_a_week_is_no_month(refusal):
    text = "year,week,level\n2024,3,1\n"
    assert "'week'" in refusal(text).reason
    assert refusal(text, time=["year", "week"]).field == "table.time_format"


def test_an_offset_above_the_table(read, refusal):
    table = "\ntime,level\n2024-03-15 02:00,1\n"
    assert hours(read("UTC Offset (hours): +1" + table)) == [1]
    assert refusal("Timezone offset: -300" + table).field == "table.timezone"


@pytest.mark.parametrize(
    "text",
    [
        f"time,level\n-----,-----\nUTC,cm\n{T1},1\n",
        f"time,level,ratio\n-,cm,1\n{T1},1,2\n",
        f"time              level\n                  cm\n----------------- -----\n{T1} 1\n",
        "  yyyy  mm  level  af  rain\n               cm days   mm\n  2024   3      1   2     3\n",
        json.dumps(
            {"columnNames": ["time", "level"], "columnUnits": ["UTC", "cm"], "rows": [[T1, 1]]}
        ),
    ],
)
def test_a_unit_goes_to_its_own_column(read, text):
    reading = read(text)
    assert (reading.units, reading.value.tolist(), reading.unreadable) == (("cm",), [1], ())


@pytest.mark.parametrize(
    ("cells", "rejected"),
    [
        ([",,7", "H,,W,0700", ",I,7"], [False, False, True]),
        (["2,,,7", ",,X,7", ",7"], [False, True, False]),
        (["24", "8", "4"], [False] * 3),
    ],
)
def test_attributes_reject_by_their_quality_flag(read, cells, rejected):
    reading = read(beside("level_ATTRIBUTES", *cells))
    assert [bool(flag) for flag in reading.flag] == rejected
    assert any("rejects: 1." in note for note in reading.how.notes) == any(rejected)


def test_flags_and_series_under_other_names(read, refusal):
    assert refusal(beside("Symbol", "", "", "B")).field == "table.flag"
    assert refusal(beside("DQ", 0, 0, 4)).field == "table.flag"
    assert refusal(beside("measure", "stage", "stage", "flow")).field == "table.where"
    assert "'buoy' changes" in read(beside("buoy", *"aab")).how.notes[0]
    assert len(read(beside("Symbol", "GE", "GE", "GE"))) == 3
    assert len(read(beside("signal_quality", 87, 91, 60))) == 3


def test_an_offset_in_seconds_outranks_the_name_of_its_zone(read):
    hourly = {"time": ["2024-03-15T02:00"], "level": [1]}
    text = json.dumps({"utc_offset_seconds": 3600, "timezone": "Europe/Berlin", "hourly": hourly})
    assert hours(read(text)) == [1]


def test_spaces_within_quoted_headings_are_no_delimiter(read):
    text = '"Plot Title: a"\n"#","Date Time, GMT-05:00","Temp, °F"\n1,03/14/24 08:00:00 PM,50.9\n'
    assert hours(read(text, value="column 3")) == [1]


@pytest.mark.parametrize("zone", ["-05:00", "UTC - 5", "UTC\u221205:00", "Eastern Time, EST"])
def test_a_heading_gives_its_offset_in_any_spelling(read, zone):
    assert hours(read(f"time ({zone});level\n2024-03-14 20:00;1\n")) == [1]


@pytest.mark.parametrize(
    "top",
    [
        "time (SGT)",
        "time (ACST)",
        "time (UTC+5.5)",
        "time (Eastern Standard Time)",
        "# Times are in Pacific Standard Time\ntime",
        "Dates: 03/15/2024 through 03/15/2024 in LST\ntime",
    ],
)
def test_a_zone_that_is_not_understood_is_not_utc(read, refusal, top):
    text = f"{top},level\n2024-03-15 09:00,1\n"
    assert refusal(text).field == "table.timezone"
    assert hours(read(text, timezone="+08:00")) == [1]


def test_a_netcdf_time_may_give_its_zone_in_an_attribute(read, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "local.nc", "w") as file:
        file.createDimension("time", 2)
        for name in ("time", "level"):
            file.createVariable(name, "f8", "time")[:] = [2, 3]
        file["time"].setncatts({"units": "hours since 2024-03-15", "time_zone": "UTC+1"})
    assert hours(read(path)) == [1, 2]


def test_a_number_with_its_quality_code_is_no_decimal(read, refusal):
    text = f'time,level\n{T1},"+0105,1"\n'
    assert refusal(text).field == "table.decimal"
    assert read(text, decimal=",").value.tolist() == [105.1]


def test_a_heading_may_end_in_its_hemisphere(read):
    reading = read("lat_S,lon_W,value\n5,10,1\n", [], timestamps=None, location=["lat_S", "lon_W"])
    assert [axis.units for axis in reading.axes] == ["s", "w"]
