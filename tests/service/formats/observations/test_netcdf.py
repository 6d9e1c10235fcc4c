import ctypes
import sys
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from service.formats.observations.counted import counted_dates

NEW_YEAR = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
HOURS = {"units": "hours since 2024-01-01 00:00:00"}
STATIONS = {
    "lat": ("station", [50.0, 60.0], {"units": "degrees_north"}),
    "lon": ("station", [5.0, 6.0], {"units": "degrees_east"}),
    "name": ("station", ["Hoek", "Oban"], {"cf_role": "timeseries_id"}),
}
LEVELS = np.float32([0.1, 0.2, 0.3])
LAYOUTS = {
    "padded": {
        "time": ("station obs", np.ma.masked_invalid([[0, 1], [0, np.nan]]), HOURS),
        "zeta": ("station obs", np.ma.masked_invalid([[0.1, 0.2], [0.3, np.nan]]), {}),
    },
    "contiguous": {
        "count": ("station", [2, 1], {"sample_dimension": "obs"}),
        "time": ("obs", [0, 1, 0], HOURS),
        "zeta": ("obs", LEVELS, {}),
    },
    "indexed": {
        "which": ("obs", [0, 0, 1], {"instance_dimension": "station"}),
        "time": ("obs", [0, 1, 0], HOURS),
        "zeta": ("obs", LEVELS, {}),
    },
}
ORTHOGONAL = STATIONS | {
    "time": ("time", [0, 1], HOURS),
    "zeta": ("time station", np.ma.masked_equal([[1, 2], [3, 0]], 0), {"scale_factor": 0.5}),
    "salt": ("station time", [[31.0, 33.0], [32.0, 34.0]], {}),
}


@pytest.fixture
def write(tmp_path):
    def write(variables, form="NETCDF4"):
        with netCDF4.Dataset(tmp_path / "upload", "w", format=form) as dataset:
            for name, (dimensions, values, attributes) in variables.items():
                values = np.ma.asarray(values)
                for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, size)
                text = values.dtype.kind == "U"
                kind = str if text else "i4" if values.dtype.kind == "i" else values.dtype
                variable = dataset.createVariable(name, kind, dimensions.split())
                variable[...] = values.data.astype(object) if text else values
                variable.setncatts(attributes)
        return tmp_path / "upload"

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_time_series_gives_the_same_observations(read, write, layout):
    reading = read(write(STATIONS | LAYOUTS[layout]), ["Oban"])
    assert (reading.time - NEW_YEAR).tolist() == [0, 3600, 0]
    assert reading.value.tolist() == [0.1, 0.2, 0.3]
    assert (reading.sensor.tolist(), reading.field.tolist()) == ([-1, -1, 0], [0, 0, -1])
    assert_array_equal(reading.location[:, :2], [[50, 5], [50, 5], [np.nan, np.nan]])
    assert (reading.fields, reading.unreadable) == (("zeta",), ())


def test_variables_line_up_whatever_the_order_of_their_dimensions(read, write):
    reading = read(write(ORTHOGONAL), [], rename={"salt": "salinity"})
    assert reading.fields == ("zeta", "salinity")
    assert_array_equal(reading.value, [0.5, 31, 1, 32, 1.5, 33, np.nan, 34])
    assert reading.location[::2, 0].tolist() == [50, 60, 50, 60]


def test_stations_that_are_sensors_need_one_variable(refusal, write):
    assert refusal(write(ORTHOGONAL), ["Hoek", "Oban"]).field == "table.value"


def test_points_carry_their_depth_and_standard_error(read, write):
    points = {
        "t": ("obs", [738887.25], {"units": "days since 1-1-1 00:00:0.0"}),  # a Julian origin
        "y": ("obs", [-10.0], {"standard_name": "latitude"}),
        "x": ("obs", [200.0], {"standard_name": "longitude"}),
        "d": ("obs", [15.0], {"axis": "Z"}),
        "temp": ("obs", [21.5], {"ancillary_variables": "flag error"}),
        "flag": ("obs", [1], {}),
        "error": ("obs", [0.5], {"standard_name": "sea_water_temperature standard_error"}),
    }
    reading = read(write(points, "NETCDF3_CLASSIC"), [])
    assert reading.time.tolist() == [NEW_YEAR + 6 * 3600]
    assert (reading.location.tolist(), reading.variance.tolist()) == ([[-10, 200, 15]], [0.25])
    assert (reading.fields, reading.ignored_columns) == (("temp",), ("flag",))


def test_one_named_variable_of_one_station_goes_to_the_only_sensor(read, write):
    letters = np.frombuffer(b"Hoek\0\0", "S1")
    station = {"lat": ("", 50.0, {}), "lon": ("", 5.0, {}), "station": ("letter", letters, {})}
    series = {"time": ("time", [0, 1], HOURS), "zeta": ("time", [1.0, 2.0], {})}
    assert read(write(station | series), value="zeta").sensor.tolist() == [0, 0]


def test_a_model_calendars_dates_keep_their_names_or_are_listed(read, write):
    days = {"units": "days since 2024-01-01", "calendar": "360_day"}
    reading = read(write({"time": ("time", [58, 59, 60.5], days), "level": ("time", LEVELS, {})}))
    assert ((reading.time - NEW_YEAR) / 86400).tolist() == [31 + 28, 31 + 29 + 0.5]
    assert [(row.line, "360_day" in row.reason) for row in reading.unreadable] == [(2, True)]


@pytest.mark.parametrize(
    ("origin", "calendar", "days"),
    [
        ("2024-01-01 00:00:00 0:00", "standard", 0),
        ("2023-12-31 18:00:0.0 -6:00", "standard", 0),
        ("2024-1-1 5:30 +0530", "standard", 0),
        ("2024-01-01T01 CET", "standard", 0),
        ("2023-12-19", "julian", 0),
        ("-4713-01-01 12:00", "standard", 2460310.5),
        ("-4713-11-24 12:00", "proleptic_gregorian", 2460310.5),
        ("0000-01-01", "noleap", 2024 * 365),
        ("2020-01-01", "all_leap", 4 * 366),
    ],
)
def test_an_origin_is_read_in_its_calendar_and_zone(origin, calendar, days):
    found = counted_dates(np.array([days], dtype=float), f"days since {origin}", calendar)
    assert (found.valid.tolist(), found.micros.tolist()) == ([True], [NEW_YEAR * 1e6])


def test_errors_are_divided_by_their_multiplier_and_float_ranges_limit_packed_values(read, write):
    error = {"standard_name": "height standard_error", "standard_error_multiplier": 2}
    packing = {"scale_factor": 0.01, "units": "m"}
    series = {
        "time": ("time", [0, 1], HOURS),
        "a": ("time", [1000, 9000], packing | {"valid_range": [0.0, 50.0]}),
        "b": ("time", [1000, 9000], packing | {"valid_max": 49.5, "ancillary_variables": "e"}),
        "e": ("time", [50.0, 50.0], error | {"units": "cm"}),
    }
    reading = read(write(series, "NETCDF3_CLASSIC"), "ab")
    assert_array_equal(reading.value, [10, 10, np.nan, np.nan])
    assert (reading.variance[1], reading.units) == (pytest.approx(0.25**2), ("m",))


def test_flag_variables_are_judged_by_their_meanings(read, refusal, write):
    qartod = {"flag_values": [1, 2, 3, 4], "flag_meanings": "PASS NOT_EVALUATED SUSPECT FAIL"}
    bits = {"flag_masks": [1, 2], "flag_meanings": "sensor_failed low_battery"}
    series = {
        "time": ("time", [0, 1, 2], HOURS),
        "a": ("time", LEVELS, {"ancillary_variables": "tests"}),
        "tests": ("time", [1, 2, 4], qartod),
        "b": ("time", LEVELS, {"ancillary_variables": "state"}),
        "state": ("time", [0, 3, 2], bits),
        "c": ("time", LEVELS, {}),
        "c_qc": ("time", np.frombuffer(b"141", "S1"), {}),
    }
    path = write(series, "NETCDF3_CLASSIC")
    assert read(path, "a").flag.tolist() == [b"", b"", b"4 FAIL"]
    assert "'2 low_battery'" in refusal(path, "b").reason
    rules = [{"column": "state", "accept": [0, 2]}, {"column": "c_qc", "accept": [1]}]
    assert read(path, "bc", flag=rules).flag[2:4].tolist() == [b"3 sensor_failed low_battery", b"4"]


def test_two_stations_do_not_become_one_sensor(read, refusal, write):
    path = write(ORTHOGONAL, "NETCDF4")
    assert "'Hoek', 'Oban'" in refusal(path, ["salt"]).reason
    assert read(path, ["salt"], where={"name": "Oban"}).value.tolist() == [32, 34]


def test_a_profile_does_not_become_one_sensor(refusal, write):
    cast = {"lat": ("", 50.0, {}), "lon": ("", 5.0, {}), "time": ("obs", [0, 1, 2], HOURS)}
    cast |= {"depth": ("obs", [1.0, 5.0, 9.0], {"axis": "Z"}), "level": ("obs", LEVELS, {})}
    assert "'depth'" in refusal(write(cast, "NETCDF3_CLASSIC")).reason


def test_a_series_of_no_times_is_an_empty_batch(read, write):
    empty = {"time": ("time", np.zeros(0), HOURS), "level": ("time", np.zeros(0), {})}
    assert len(read(write(empty, "NETCDF3_CLASSIC"))) == 0


def test_ioda_channels_become_fields(read, write):
    radiances = {
        "Channel": ("Channel", [7, 9], {}),
        "MetaData/latitude": ("Location", [1.0, 2.0], {}),
        "MetaData/longitude": ("Location", [3.0, 4.0], {}),
        "MetaData/datetime": ("Location", ["2024-01-01T00:00:00Z", ""], {}),
        "ObsValue/tb": ("Location Channel", [[250.0, 260.0], [251.0, 261.0]], {}),
        "ObsError/tb": ("Location Channel", [[2.0, 3.0], [2.0, 3.0]], {}),
        "PreQC/tb": ("Location Channel", [[2, 9], [0, 0]], {}),
    }
    reading = read(write(radiances), [])
    assert (reading.how.format, reading.fields) == ("ioda", ("tb_7", "tb_9"))
    assert (reading.value.tolist(), reading.variance.tolist()) == ([250, 260], [4, 9])
    assert (reading.time[0], reading.unreadable[0].line) == (NEW_YEAR, 2)
    assert reading.flag.tolist() == [b"", b"9"]


def test_a_variable_that_unpacks_beyond_the_cap_is_never_loaded(refusal, tmp_path):
    with netCDF4.Dataset(tmp_path / "sparse", "w") as dataset:
        dataset.createDimension("obs", 10**11)
        dataset.createVariable("level", "f8", ["obs"], chunksizes=[1000])
    assert "unpacks to more than" in refusal(tmp_path / "sparse").reason


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_that_is_cut_short_is_refused(refusal, write, form):
    series = {"time": ("time", range(500), HOURS), "level": ("time", np.ones(500), {})}
    assert refusal(write(series, form).read_bytes()[:-16]).field == "file"


@pytest.mark.parametrize("reference", ["link", "storage"])
def test_a_file_that_refers_to_another_is_refused(refusal, write, tmp_path, reference):
    path, other = write(STATIONS | LAYOUTS["indexed"]), bytes(tmp_path / "other")
    hdf5, handle = ctypes.CDLL(sys.modules["netCDF4._netCDF4"].__file__), ctypes.c_int64
    for maker in (hdf5.H5Fopen, hdf5.H5Pcreate, hdf5.H5Screate_simple, hdf5.H5Dcreate2):
        maker.restype = handle
    default = handle(0)
    file = handle(hdf5.H5Fopen(bytes(path), 1, default))
    if reference == "link":
        assert hdf5.H5Lcreate_external(other, b"/", file, b"extra", default, default) == 0
    else:
        plan = handle(hdf5.H5Pcreate(handle.in_dll(hdf5, "H5P_CLS_DATASET_CREATE_ID_g")))
        assert hdf5.H5Pset_external(plan, other, handle(0), handle(8)) == 0
        space = handle(hdf5.H5Screate_simple(1, ctypes.byref(handle(1)), None))
        double = handle.in_dll(hdf5, "H5T_NATIVE_DOUBLE_g")
        hdf5.H5Dclose(
            handle(hdf5.H5Dcreate2(file, b"extra", double, space, default, plan, default))
        )
    hdf5.H5Fclose(file)
    assert "self-contained" in refusal(path).reason
