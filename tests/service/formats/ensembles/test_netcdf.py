import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine.core.errors import InputError
from da_engine.geometry.interpolation import interpolation
from service.formats.ensembles import describe_ensemble, open_ensemble

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
ONES = np.ones((2, 3))


def masked(path, name):
    with netCDF4.Dataset(path) as dataset:
        return dataset[name][...]


def outline(path):
    with netCDF4.Dataset(path) as dataset:
        return [str(dataset), *((str(v), v.filters()) for v in dataset.variables.values())]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("axis", range(3))
def test_only_the_sea_values_of_the_fields_change(netcdf, out, small_blocks, format, axis):
    rng = np.random.default_rng(axis)
    sea = rng.random((4, 5)) < 0.7
    sst = np.where(sea, rng.normal(size=(3, 4, 5)), -999).astype("f4")
    wind = rng.normal(size=(3, 4))
    dimensions = ["lat", "lon"]
    dimensions.insert(axis, "member")
    path = netcdf(
        format,
        unlimited=["time"],
        storage={"sst": {"zlib": True, "chunksizes": (1, 2, 2, 2)}} if format == "NETCDF4" else {},
        sst=(f"time {' '.join(dimensions)}", np.moveaxis(sst, 0, axis)[None], {"_FillValue": -999}),
        wind=("member lat", wind, {"units": "m s-1"}),
        depth=("lat lon", np.full((4, 5), 9.0)),
    )
    file = open_ensemble(path)
    assert_array_equal(file.members, np.hstack([sst[:, sea], wind]))

    assert file.write(2 * file.members, out) == {}
    assert outline(out) == outline(path)
    assert_array_equal(masked(out, "sst").data, (2 * masked(path, "sst")).filled(-999))
    assert_array_equal(masked(out, "wind"), 2 * wind)
    assert_array_equal(masked(out, "depth"), 9)


@pytest.mark.parametrize(
    ("land", "attributes"),
    [
        (np.nan, {}),
        (np.nan, {"_FillValue": np.nan}),
        (1e20, {"missing_value": 1e20}),
        (-2, {"missing_value": [-1.0, -2.0], "_FillValue": -3}),
        (-2, {"missing_value": "-2"}),
        (netCDF4.default_fillvals["f4"], {}),
        (99, {"valid_range": [0.0, 50.0]}),
    ],
)
def test_land_is_left_out_and_left_as_it_was(netcdf, out, land, attributes):
    path = netcdf("NETCDF3_CLASSIC", t=("ens i", np.float32([[1, land], [2, land]]), attributes))
    file = open_ensemble(path)
    assert_array_equal(file.members, [[1], [2]])
    file.write(file.members, out)
    assert out.read_bytes() == path.read_bytes()


def test_a_mask_counts_only_for_the_fields_that_refer_to_it(netcdf):
    path = netcdf(
        sst=("member i", [[1.0, 0, 2]], {"ancillary_variables": "land"}),
        air=("member i", [[3.0, 4, 5]]),
        land=("i", np.int8([0, 1, 0]), {"standard_name": "land_binary_mask"}),
    )
    assert_array_equal(open_ensemble(path).members, [[1, 2, 3, 4, 5]])


def test_a_failed_member_is_nan_in_memory_and_fill_in_the_file(netcdf, out, small_blocks):
    numbers = np.int16([[-1] * 8, [-1, *range(7)]])
    file = open_ensemble(netcdf(t=("member i", numbers, {"_FillValue": -1, "scale_factor": 0.5})))
    assert_array_equal(file.members, [[np.nan] * 7, np.arange(7) / 2])
    file.write(file.members[::-1], out)
    assert_array_equal(masked(out, "t").data[1], -1)
    assert_array_equal(masked(out, "t").mask, numbers[::-1] == -1)


@pytest.mark.parametrize("fill", [-32768, -32767, 0, 32767])
@pytest.mark.parametrize("scale", [0.01, -0.01])
def test_packed_values_never_wrap_round_or_turn_into_fill(netcdf, out, fill, scale):
    packing = {"scale_factor": scale, "add_offset": 280.0, "_FillValue": fill}
    file = open_ensemble(netcdf(t=("member i", np.ones((1, 5), "i2"), packing)))
    assert_allclose(file.members, 280 + scale)
    assert file.write(np.array([[1e4, -1e4, 280, 281.234, 280 - 32766.8 * scale]]), out)["t"] >= 2
    expected = [[280 + 327.67, 280 - 327.67, 280, 281.23, 280 - 32767 * scale]]
    assert_allclose(masked(out, "t").filled(np.nan), expected, atol=0.0101)
    assert_allclose(masked(out, "t")[0, 3], 281.23)


def test_unsigned_bytes_in_a_classic_file_keep_their_upper_half(netcdf, out):
    attributes = {"_Unsigned": "true", "scale_factor": 2.0, "_FillValue": -1}
    file = open_ensemble(netcdf(FORMATS[0], t=("member i", np.int8([[-56, -1, 3]]), attributes)))
    assert_array_equal(file.members, [[400, 6]])
    assert file.write(np.array([[600.0, 300]]), out) == {"t": 1}
    assert masked(out, "t").tolist() == [[508, None, 300]]


@pytest.mark.parametrize("limits", [[280.0, 320.0], [-2000.0, 2000.0], np.int16([-2000, 2000])])
def test_a_valid_range_on_packed_data_may_be_of_values_or_of_stored_numbers(netcdf, limits):
    attributes = {"scale_factor": 0.01, "add_offset": 300.0, "valid_range": limits}
    file = open_ensemble(netcdf(t=("member i", np.int16([[-1000, 2500, 1000]]), attributes)))
    assert_allclose(file.members, [[290, 310]])


def test_values_stay_in_the_valid_range_and_off_the_fill(netcdf, out):
    attributes = {"valid_min": np.float32(0), "valid_max": np.float32(1), "_FillValue": 0}
    file = open_ensemble(netcdf(ice=("member i", np.float32([[0.5, 0.5]]), attributes)))
    assert file.write(np.array([[-0.1, 1.1]]), out) == {"ice": 2}
    assert_allclose(masked(out, "ice").filled(np.nan), [[0, 1]], atol=1e-30)


def test_a_big_endian_variable_is_read_and_written(netcdf, out):
    path = netcdf("NETCDF4", storage={"t": {"endian": "big"}}, t=("member i", ONES.astype(">f4")))
    file = open_ensemble(path)
    file.write(file.members + 1, out)
    assert_array_equal(masked(out, "t"), 2)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("realization", {}),
        ("number", {}),
        ("Ens_Member", {}),
        ("run", {"run": ("run", [1, 2], {"axis": "E"})}),
        ("run", {"id": ("run", [1, 2], {"standard_name": "realization"})}),
    ],
)
def test_the_member_dimension_is_found_by_name_or_label(netcdf, name, labels):
    header = describe_ensemble(netcdf(t=(f"i {name}", ONES.T), **labels))
    assert (header.member_dimension, header.members, header.cells) == (name, 2, 3)


def test_flags_and_one_number_a_member_are_fields_only_when_named(netcdf):
    path = netcdf(
        t=("member i", ONES),
        flag=("member i", np.full((2, 3), 7)),
        weight=("member", [0.2, 0.8]),
        long_wave=("member i", ONES),
    )
    header = describe_ensemble(path)
    assert (header.fields, header.ignored) == (("t", "long_wave"), ("flag", "weight"))
    members = open_ensemble(path, fields=["weight", "flag"]).members
    assert_array_equal(members, [[0.2, 7, 7, 7], [0.8, 7, 7, 7]])


def test_a_single_forecast_is_an_ensemble_of_one(netcdf, out):
    path = netcdf(t=("y x", ONES), x=("x", [0.0, 1, 2]), y=("y", [0.0, 1]), lat=("y x", ONES))
    file = open_ensemble(path, single=True)
    file.write(np.arange(6.0)[None], out)
    assert_array_equal(masked(out, "t"), [[0, 1, 2], [3, 4, 5]])


def test_a_state_of_scalars_is_read_and_written(netcdf, out):
    file = open_ensemble(netcdf(x=("", 1.0), y=("", 2.0)), single=True)
    file.write(file.members[:, ::-1], out)
    assert (masked(out, "x"), masked(out, "y")) == (2, 1)


@pytest.mark.parametrize(
    ("dimension", "options", "message"),
    [
        ("run", {}, r"member_dimension: .* one of 'run' \(2\), 'i' \(3\)"),
        ("run", {"member_dimension": "runs"}, "member_dimension: .* did you mean 'run'"),
        ("member", {"fields": ["tmp"]}, "fields: .* did you mean 'temp'"),
        ("member", {"fields": ["depth"]}, "fields: 'depth' has no dimension 'member'"),
        ("member", {"fields": ["temp", "temp"]}, "fields: .* only once"),
        ("member", {"single": True}, "'member' has 2 members"),
    ],
)
def test_the_header_is_enough_to_refuse(netcdf, dimension, options, message):
    path = netcdf(temp=(f"{dimension} i", ONES), depth=("i", ONES[0]))
    with pytest.raises(InputError, match=message):
        describe_ensemble(path, **options)


def test_a_size_beyond_memory_is_described_but_not_loaded(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge", "w") as dataset:
        for name in "member", "i", "j":
            dataset.createDimension(name, 100_000)
        dataset.createVariable("t", "f4", ("member", "i", "j"), chunksizes=(1, 100, 100))
    assert describe_ensemble(tmp_path / "huge").cells == 10**10
    with pytest.raises(InputError, match="send fewer fields"):
        open_ensemble(tmp_path / "huge")


def test_pacific_winters_are_read_and_handed_back_to_the_byte(out):
    if not (folder := os.environ.get("UNDRIFT_TEST_DATA")):
        pytest.skip("UNDRIFT_TEST_DATA does not name the folder that holds sst_ndjfm_anom.nc")
    path = Path(folder) / "sst_ndjfm_anom.nc"
    file = open_ensemble(path, member_dimension="time")
    assert_array_equal(file.members, masked(path, "sst").compressed().reshape(50, 450))

    on_date_line_and_in_australia = np.array([[2.5, -180, np.nan], [-22.5, 132.5, np.nan]])
    H = interpolation(file.layout.space, *file.layout.fields, on_date_line_and_in_australia, 450)
    assert_allclose(H @ file.members[0], [masked(path, "sst")[0, 5, 12:14].mean(), 0])

    file.write(file.members, out)
    assert out.read_bytes() == path.read_bytes()
