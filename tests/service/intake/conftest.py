import itertools

import numpy as np
import pytest
import xarray

from service.core.settings import Limits
from service.intake.analysis import read_submission, system_of
from service.intake.observations import Uploads
from service.schemas.requests import AnalysisRequest


@pytest.fixture
def submit(tmp_path):
    """Reads an analysis from a Dataset, and observations as text, a Dataset or a DataTree."""
    numbers = itertools.count()

    def stored(content):
        path = tmp_path / str(next(numbers))
        if isinstance(content, str):
            path.write_text(content)
        else:  # the classic format is checked without a second process, but has no groups
            content.to_netcdf(path, engine="netcdf4" if hasattr(content, "groups") else "scipy")
        return path.name

    def read(forecast, observations, table=(), template=None, **body):
        request = AnalysisRequest(
            forecast_file=stored(forecast),
            observations_file=stored(observations),
            table={"default_sd": 1, **dict(table)},
            **{"method": {"kind": "etkf"}} | body,
        )
        uploads = Uploads(tmp_path.joinpath, Limits())
        return read_submission(system_of(request), request, uploads, template=template)

    return read


@pytest.fixture
def forecast():
    """Makes two members of `temp`, on coordinates given as name=(values, attributes)."""

    def make(attributes=(), **coordinates):
        coordinates = {name: (name, *each) for name, each in coordinates.items()}
        shape = [len(values) for _, values, _ in coordinates.values()]
        values = np.add.outer([283.0, 285.0], np.zeros(shape))
        temp = ("member", *coordinates), values, {"units": "K", **dict(attributes)}
        return xarray.Dataset({"temp": temp}, coordinates)

    return make
