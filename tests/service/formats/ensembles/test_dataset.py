import ctypes
from contextlib import contextmanager
from ctypes import c_int64, c_uint64

import numpy as np
import pytest
from netCDF4 import _netCDF4

from da_engine.core.errors import InputError
from service.formats.ensembles import describe_ensemble, open_ensemble

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
HDF5, DEFAULT = ctypes.CDLL(_netCDF4.__file__), c_int64(0)


def make(function, *arguments):
    entry = HDF5[function]
    entry.restype = c_int64
    identifier = entry(*arguments)
    assert identifier >= 0
    return c_int64(identifier)


@contextmanager
def editing(path):
    file = make("H5Fopen", bytes(path), 1, DEFAULT)
    yield file
    HDF5.H5Fclose(file)


@pytest.mark.parametrize(
    ("format", "unlimited"), [*((format, []) for format in FORMATS), (FORMATS[0], ["member"])]
)
def test_a_file_that_lost_its_end_is_refused(netcdf, format, unlimited):
    attributes = {"units": "K", "comment": "x" * 301, "flags": np.int16([1, 2, 3])}
    path = netcdf(format, unlimited, t=("member i", np.ones((4, 50)), attributes))
    whole = path.read_bytes()
    assert describe_ensemble(path).members == 4
    for length in len(whole) - 1, len(whole) // 2, 30:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated or damaged"):
            describe_ensemble(path)


def test_a_damaged_chunk_is_refused(netcdf):
    values = np.full((2, 50), 1.25)
    path = netcdf("NETCDF4", storage={"t": {"fletcher32": True}}, t=("member i", values))
    path.write_bytes(path.read_bytes().replace(values[0].tobytes(), bytes(400)))
    with pytest.raises(InputError, match="damaged"):
        open_ensemble(path)


def test_a_file_on_which_the_library_spins_is_refused(netcdf, monkeypatch):
    monkeypatch.setattr("service.formats.hdf5.TRIAL_SECONDS", 0.2)
    path = netcdf("NETCDF4", t=("member i", np.ones((2, 3))))
    content = bytearray(path.read_bytes())
    content[content.index(b"GCOL") + 24] = 200  # The size of the first object in the global heap.
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        describe_ensemble(path)


def test_a_link_to_another_file_is_refused(netcdf, tmp_path):
    other = netcdf("NETCDF4", u=("member i", np.ones((2, 3)))).rename(tmp_path / "other")
    path = netcdf("NETCDF4", t=("member i", np.ones((2, 3))))
    with editing(path) as file:
        assert HDF5.H5Lcreate_external(bytes(other), b"u", file, b"u", DEFAULT, DEFAULT) == 0
    with pytest.raises(InputError, match="self-contained"):
        describe_ensemble(path)


@pytest.mark.parametrize("storage", ["external", "virtual"])
def test_data_kept_in_another_file_is_refused(netcdf, tmp_path, storage):
    path, other = netcdf("NETCDF4", t=("member i", np.ones((2, 3)))), bytes(tmp_path / "other")
    with editing(path) as file:
        model = make("H5Dopen2", file, b"t", DEFAULT)
        kind, space = make("H5Dget_type", model), make("H5Dget_space", model)
        properties = make("H5Dget_create_plist", model)
        if storage == "external":
            assert HDF5.H5Pset_external(properties, other, c_int64(0), c_uint64(48)) == 0
        else:
            assert HDF5.H5Pset_virtual(properties, space, other, b"u", space) == 0
        HDF5.H5Dclose(make("H5Dcreate2", file, b"u", kind, space, DEFAULT, properties, DEFAULT))
        HDF5.H5Dclose(model)
    with pytest.raises(InputError, match="self-contained"):
        describe_ensemble(path)
