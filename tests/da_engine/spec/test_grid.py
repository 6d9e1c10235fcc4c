import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import TypeAdapter

from da_engine.core.errors import InputError
from da_engine.geometry.interpolation import interpolation
from da_engine.geometry.space import Ring
from da_engine.spec.grid import Grid

SQUARE = np.indices((5, 5)).reshape(2, -1).T


def layout(kind, coordinates, size=None, **more):
    body = {"kind": kind, "coordinates": coordinates, **more}
    body = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in body.items()}
    return TypeAdapter(Grid).validate_python(body).layout(size or len(coordinates))


def read(layout, locations):
    return interpolation(layout.space, layout.fields[0], np.array(locations), layout.size)


def test_a_ring_is_as_long_as_the_state():
    assert TypeAdapter(Grid).validate_python({"kind": "ring"}).layout(40).space == Ring(40)


def test_bare_numbers_are_points_on_a_line():
    assert_array_equal(layout("cartesian", [3, 1.5, 2]).positions[:, 0], [3, 1.5, 2])


def test_a_shuffled_mesh_is_recognised_and_interpolated_bilinearly():
    points = np.random.default_rng(0).permutation(SQUARE)
    found = layout("sphere", points)
    assert found.fields[0].mesh == (5, 5)
    assert_allclose(read(found, [[1.5, 2.25, np.nan]]) @ points.prod(axis=1), [1.5 * 2.25])


def test_points_left_out_of_a_mesh_are_land():
    found = layout("cartesian", SQUARE[(SQUARE != 2).any(axis=1)])
    assert_allclose(read(found, [[2.1, 2, np.nan], [2.9, 2, np.nan]]).sum(axis=1), [0, 1])


def test_a_staggered_lattice_is_not_a_mesh_with_land():
    points = SQUARE[SQUARE.sum(axis=1) % 2 == 0]
    assert_allclose(read(layout("cartesian", points), [[2, 1, np.nan]]) @ points, [[2, 1]])


def test_variables_at_one_place_become_separate_fields():
    found = layout("cartesian", [0, 0, 1, 1])
    assert {f.name: f.variables.tolist() for f in found.fields} == {
        "field0": [[0, 2]],
        "field1": [[1, 3]],
    }


def test_levels_that_follow_the_terrain_reproduce_linear_functions():
    x = np.repeat([0.0, 1, 2], 4)
    z = np.tile([1, 0.6, 0.3, 0], 3) * (10 + x)
    H = read(layout("cartesian", x, levels=z), [[0.5, 4], [1.75, 9], [2, 12], [0.2, 10.5]])
    assert_allclose(H @ np.column_stack([x, z]), [[0.5, 4], [1.75, 9], [2, 12], [0, 0]])


@pytest.mark.parametrize("seed", range(30))
def test_every_variable_keeps_the_place_it_was_given(seed):
    rng = np.random.default_rng(seed)
    given = rng.integers(0, rng.integers(2, 12), (rng.integers(1, 60), 2 + seed % 3)) / 4
    found = layout("cartesian", given[:, :-1], levels=given[:, -1])
    assert_array_equal(found.positions, given)
    for field in found.fields:
        own = field.variables[field.variables >= 0]
        H = interpolation(found.space, field, given[own], found.size)
        assert_array_equal(H.toarray(), np.eye(found.size)[own])


@pytest.mark.parametrize(
    ("arguments", "more", "message"),
    [
        (("cartesian", [0, 1], 3), {}, "grid.coordinates: there are 2 for 3 variables"),
        (("sphere", [], 3), {}, "grid.coordinates: there are 0 for 3 variables"),
        (("cartesian", [0, 1]), {"levels": [0]}, "grid.levels: there are 1 for 2 variables"),
        (("cartesian", [[0, 1], 2]), {}, "grid.coordinates.1: this point has 1 coordinates"),
        (("sphere", [[0, 0], [120, 40]]), {}, "grid.coordinates.1: latitude 120 is beyond 90"),
        (("cartesian", [0] * 200), {}, "grid.coordinates: as many as 200 variables share"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(arguments, more, message):
    with pytest.raises(InputError, match=message):
        layout(*arguments, **more)
