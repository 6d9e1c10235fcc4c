from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from da_engine.core.errors import InputError
from da_engine.geometry.layout import Layout
from da_engine.geometry.space import Cartesian
from da_engine.spec.grid import CartesianGrid, RingGrid, SphereGrid
from service.formats.ensembles import fingerprint, open_ensemble, pack_layout, unpack_layout

GLOBE = SphereGrid(coordinates=[[0, 0], [0, 1], [1, 0], [1, 1]], levels=[5, 5, 5, 5]).layout(4)


@pytest.fixture
def two_fields(netcdf):
    values = "member i", [[1, np.nan, 2]]
    return netcdf(u=values, v=values, i=("i", [7.0, 8, 9], {"axis": "X"}))


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (RingGrid(), [0, 2, 0, 2]),
        (CartesianGrid(coordinates=[3, 4, 5]), [3, 5, 3, 5]),
        (CartesianGrid(coordinates=[3, 5]), [3, 5, 3, 5]),
        (CartesianGrid(coordinates=[3, 5, 3, 6]), [3, 5, 3, 6]),
        (CartesianGrid(coordinates=[1, 2, 3, 4, 5, 6]), [1, 3, 4, 6]),
    ],
)
def test_a_grid_lists_one_field_or_all_with_or_without_land(two_fields, grid, expected):
    layout = open_ensemble(two_fields, grid=grid).layout
    assert_array_equal(layout.positions[:, 0], expected)
    assert [field.name for field in layout.fields] == ["u", "v"]


def test_a_grid_of_another_size_is_refused(two_fields):
    with pytest.raises(InputError, match="there are 5, but 'u' has 2, 'v' has 2 variables"):
        open_ensemble(two_fields, grid=CartesianGrid(coordinates=[1, 2, 3, 4, 5]))


@pytest.mark.parametrize("layout", [GLOBE, Layout.ring(5, 0.5), Layout.placeless(3)])
def test_a_layout_survives_storage_without_pickles(tmp_path, layout):
    np.savez(tmp_path / "layout.npz", allow_pickle=False, **pack_layout(layout))
    with np.load(tmp_path / "layout.npz") as packed:
        restored = unpack_layout(packed)
    assert restored.space == layout.space
    np.testing.assert_equal(vars(restored.fields[0]), vars(layout.fields[0]))
    assert fingerprint(restored) == fingerprint(layout)


def test_any_change_of_grid_changes_the_fingerprint():
    (field,) = GLOBE.fields
    changes = [
        {"name": "y"},
        {"points": field.points + 1e-9},
        {"variables": field.variables[:, ::-1]},
        {"levels": None},
        {"levels": np.array([6.0])},
        {"mesh": None},
    ]
    layouts = [Layout(GLOBE.space, (replace(field, **change),)) for change in changes]
    layouts += [GLOBE, Layout(Cartesian(), GLOBE.fields)]
    assert len(set(map(fingerprint, layouts))) == len(layouts)
