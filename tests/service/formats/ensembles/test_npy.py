import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from da_engine.core.errors import InputError
from service.formats.ensembles import describe_ensemble, open_ensemble


@pytest.fixture
def npy(tmp_path):
    def write(array):
        with (tmp_path / "forecast").open("wb") as file:
            np.save(file, array)
        return tmp_path / "forecast"

    return write


@pytest.mark.parametrize("dtype", ["<f4", "<f8", ">f4", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_an_array_comes_back_in_its_own_shape_type_and_order(npy, out, small_blocks, dtype, order):
    array = np.arange(60).reshape(3, 4, 5).astype(dtype, order=order)
    file = open_ensemble(npy(array))
    assert_array_equal(file.members, np.arange(60.0).reshape(3, 20), strict=True)
    assert file.members.flags.carray
    assert file.layout.space is None
    file.write(file.members + 0.5, out)
    written = np.load(out)
    assert_array_equal(written, array + 0.5)
    assert (written.dtype, written.strides) == (array.dtype, array.strides)


def test_nan_in_every_member_is_land_and_nan_in_some_is_kept(npy, out):
    nan = np.nan
    file = open_ensemble(npy([[nan, nan, nan], [1, nan, 2], [np.inf, nan, 4]]))
    assert_array_equal(file.members, [[nan, nan], [1, 2], [nan, 4]])
    file.write(np.array([[nan, nan], [5, 6], [nan, nan]]), out)
    assert_array_equal(np.load(out), [[nan, nan, nan], [5, nan, 6], [nan, nan, nan]])


def test_a_single_forecast_has_no_member_axis(npy, out):
    file = open_ensemble(npy(np.ones((2, 3))), single=True)
    file.write(np.arange(6.0)[None], out)
    assert_array_equal(np.load(out), [[0, 1, 2], [3, 4, 5]])


def test_a_value_beyond_single_precision_is_clipped_and_counted(npy, out):
    assert open_ensemble(npy(np.ones((2, 1), "f4"))).write(np.array([[1e60], [1]]), out) == {"x": 1}
    assert np.load(out)[0, 0] == np.finfo("f4").max


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.array([[{}]]), {}, "Python objects"),
        (np.ones((2, 2), "i4"), {}, "holds int32; save it as float32 or float64"),
        (np.ones(3), {}, "members by variables"),
        (np.ones((3, 0)), {}, r"shape \(3, 0\)"),
        (np.ones((2, 2)), {"member_dimension": "m"}, "member_dimension: .* leave it out"),
        (np.ones((2, 2)), {"fields": ["sst"]}, "fields: .* leave it out"),
    ],
)
def test_the_header_is_enough_to_refuse(npy, array, options, message):
    with pytest.raises(InputError, match=message):
        describe_ensemble(npy(array), **options)


def test_an_ensemble_with_no_values_is_refused(npy):
    with pytest.raises(InputError, match="every value of every member is NaN"):
        open_ensemble(npy(np.full((2, 2), np.nan)))


def test_a_file_cut_anywhere_is_refused(npy):
    path = npy(np.ones((2, 2)))
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"truncated|empty|unknown format"):
            describe_ensemble(path)


def test_an_archive_is_named_as_one(tmp_path):
    np.savez(tmp_path / "a.npz", np.ones((2, 2)))
    with pytest.raises(InputError, match="npz archive"):
        describe_ensemble(tmp_path / "a.npz")


def test_a_round_trip_holds_the_ensemble_once(npy, out):
    path = npy(np.ones((100, 80_000), "f4"))
    tracemalloc.start()
    try:
        file = open_ensemble(path)
        file.write(file.members, out)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.3 * file.members.nbytes
