import netCDF4
import numpy as np
import pytest


@pytest.fixture
def netcdf(tmp_path):
    """Writes name=(dimensions, stored numbers, attributes) without any packing or masking."""

    def write(format="NETCDF3_64BIT_DATA", unlimited=(), storage=None, **variables):
        path = tmp_path / "forecast"
        with netCDF4.Dataset(path, "w", format=format) as dataset:
            dataset.title = "A forecast"
            for name, (dimensions, numbers, *rest) in variables.items():
                numbers, attributes = np.asarray(numbers), dict(*rest)
                for dimension, size in zip(dimensions.split(), numbers.shape, strict=True):
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, None if dimension in unlimited else size)
                variable = dataset.createVariable(
                    name,
                    numbers.dtype,
                    dimensions.split(),
                    fill_value=attributes.pop("_FillValue", None),
                    **(storage or {}).get(name, {}),
                )
                variable.setncatts(attributes)
                variable.set_auto_maskandscale(False)
                variable[...] = numbers
        return path

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "analysis"


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("service.formats.ensembles.stored.BLOCK_VALUES", 7)
