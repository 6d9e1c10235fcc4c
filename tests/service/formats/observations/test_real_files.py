"""Real files, untouched. The expected counts and values were read off the raw files."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal


def ends(reading, sensor=None):
    """The count, and the first and last time and value, of all rows or of one sensor's."""
    rows = np.flatnonzero((reading.sensor == sensor) | (sensor is None))
    first, last = (
        (f"{datetime.fromtimestamp(reading.time[i], UTC):%Y-%m-%d %H:%M:%S}", reading.value[i])
        for i in rows[[0, -1]]
    )
    return len(rows), first, last


def test_the_nile_needs_no_mapping(read):
    nile = read(Path(__file__).parents[4] / "examples/nile.csv", ["volume"], timestamps=False)
    assert_array_equal(nile.time, range(1871, 1971))
    assert_array_equal(nile.line, range(2, 102))
    assert nile.value[[0, -1]].tolist() == [1120, 740]


def test_a_tide_gauge_has_its_time_in_two_columns_and_a_prediction_as_offset(read, data):
    path = data / "coops_8518750_sandy.csv"
    sandy = read(path, time=["Date", "Time (GMT)"], value="Verified (m)", offset="Predicted (m)")
    assert ends(sandy) == (1200, ("2012-10-28 00:00:00", 0.227), ("2012-11-01 23:54:00", -0.478))
    assert sandy.offset[[0, -1]].tolist() == [-0.058, -0.666]
    assert sandy.ignored_columns == ("Preliminary (m)", "Forecast Guidance(m)")
    assert np.isnan(read(path, value="Preliminary (m)").value).all()


def test_seoul_lists_its_two_rows_without_station_or_date(read, data):
    stations = [str(number) for number in range(1, 26)]
    table = {"time": ["Date"], "sensor": "station", "offset": "LDAPS_Tmax_lapse"}
    seoul = read(data / "ldaps_seoul.csv", stations, value="Next_Tmax", **table)
    assert ends(seoul) == (7750, ("2013-06-30 00:00:00", 29.1), ("2017-08-30 00:00:00", 27.8))
    assert seoul.sensor[[0, -1]].tolist() == [0, 24]
    assert seoul.offset[[0, -1]].tolist() == [28.07410146, 27.93951572]
    assert (np.isnan(seoul.value).sum(), np.isnan(seoul.offset).sum()) == (27, 75)
    assert [row.line for row in seoul.unreadable] == [7752, 7753]


def test_lynx_and_hare_match_their_sensors_despite_capitals(read, data):
    pelts = read(data / "hudson-bay-lynx-hare.csv", ["hare", "lynx"], timestamps=False)
    assert_array_equal(pelts.time, np.repeat(range(1900, 1921), 2))
    assert pelts.value[pelts.sensor == 0][[0, -1]].tolist() == [30.0, 24.7]
    assert pelts.value[pelts.sensor == 1][[0, -1]].tolist() == [4.0, 8.6]


def test_the_isar_is_read_in_the_zone_that_its_preamble_states(read, data):
    isar = read(data / "gkd_isar_muenchen_level.csv", value="Wasserstand [cm]")
    assert ends(isar) == (2946, ("2025-12-25 23:00:00", 94), ("2026-01-25 15:15:00", 87))
    assert (isar.how.header_line, isar.how.delimiter, isar.how.decimal) == (10, ";", ",")


def test_the_units_row_of_erddap_is_no_observation(read, data):
    buoy = read(data / "erddap_cwwcNDBCMet_44034.csv", ["wtmp", "bar"])
    assert ends(buoy, 0) == (9369, ("2021-11-01 00:04:00", 12.8), ("2022-11-30 23:04:00", 10.3))
    assert buoy.value[buoy.sensor == 1][[0, -1]].tolist() == [999.7, 1008.7]
    assert (buoy.line[0], buoy.unreadable_count) == (3, 0)


def test_ndbc_tells_month_from_minute_and_from_a_gap(read, data):
    buoy = read(data / "ndbc_46097_realtime.txt", ["pres", "wvht"])
    assert ends(buoy, 0) == (6490, ("2019-04-02 13:50:00", 1007.7), ("2019-02-16 00:00:00", 1001))
    assert_array_equal(buoy.value[buoy.sensor == 1][:4], [np.nan, np.nan, np.nan, 1.5])
    assert buoy.unreadable_count == 0


def test_a_usgs_site_keeps_its_leading_zero(read, data):
    path = data / "usgs_02177000_daily.rdb"
    flow = read(path, ["2177000", "02177000"], sensor="site_no", value="01_00060_00003")
    assert ends(flow, 1) == (31, ("2012-09-01 00:00:00", 191), ("2012-10-01 00:00:00", 365))
    assert flow.unreadable_count == 0


def test_noos_needs_no_column_names(read, data):
    tide = read(data / "rws_vlissingen_2018q1.noos")
    assert ends(tide) == (12752, ("2018-01-01 00:00:00", 2.5), ("2018-04-01 00:00:00", 1.05))
    assert tide.line[[0, -1]].tolist() == [12, 12763]


def test_ioda_errors_are_squared_and_its_quantity_can_be_renamed(read, data):
    path = data / "ioda_v3_sfc_tv_2018041500.nc4"
    surface = read(path, [], rename={"virtualTemperature": "tv"})
    assert ends(surface) == (39, ("2018-04-14 22:30:00", 286.55), ("2018-04-15 01:30:00", 284.95))
    assert surface.location[[0, -1]].tolist() == [[36.84, 7.82, 100250], [37.47, 126.45, 101220]]
    assert (surface.fields, surface.variance[0]) == (("tv",), 6.25)


def test_dart_places_come_in_degrees(read, data):
    aircraft = read(data / "dart_obs_seq.final.ascii.small", [])
    first = datetime(1601, 1, 1, tzinfo=UTC) + timedelta(days=153005, seconds=75603)
    assert len(aircraft) == 10
    assert aircraft.time[[0, -1]].tolist() == [first.timestamp(), first.timestamp() + 4]
    assert aircraft.value[[0, -1]].tolist() == [230.16, 299.46]
    assert aircraft.variance[[0, -1]].tolist() == [1, 2.25]
    assert aircraft.location[0] == pytest.approx([40.01, 274.46, 23950], abs=1e-9)
    assert aircraft.fields[aircraft.field[1]] == "ACARS_U_WIND_COMPONENT"


def test_darts_flags_hold_unless_the_table_has_its_own_rule(read, data):
    path = data / "dart_obs_seq.final.ascii.small"
    assert read(path, []).flag.tolist() == [b""] * 9 + [b"15"]
    assert not any(read(path, [], flag={"column": "Data QC", "accept": [1, 15]}).flag)


def test_a_gridded_ensemble_is_pointed_to_the_forecast(refusal, data):
    assert "forecast_file" in refusal(data / "sst_ndjfm_anom.nc").reason
