import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

from da_engine.core.errors import InputError
from da_engine.geometry.interpolation import interpolation
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian, Sphere

FLAT, EARTH = Cartesian(), Sphere()


def mesh(*coordinates, sea=True, levels=None):
    """A field on coordinate arrays of one shape, with its sea cells numbered in order."""
    shape = coordinates[0].shape
    points = np.stack(coordinates, axis=-1).reshape(-1, len(coordinates)).astype(float)
    layers = 1 if levels is None else len(levels)
    sea = np.broadcast_to(sea, (layers, *shape)).reshape(layers, -1)
    variables = np.where(sea, sea.cumsum().reshape(sea.shape) - 1, -1)
    return Field("f", points, variables, levels, shape if len(shape) > 1 else None)


def regular(*axes, **options):
    return mesh(*np.meshgrid(*axes, indexing="ij"), **options)


def weights(space, field, locations, level=np.nan):
    locations = np.array(locations, dtype=float).reshape(-1, field.points.shape[1])
    locations = np.column_stack([locations, np.broadcast_to(level, len(locations))])
    return interpolation(space, field, locations, field.variables.max() + 1)


def bent(i, j):
    return i + 0.3 * j + 0.02 * j**2, j - 0.2 * i + 0.3 * np.sin(i / 2)


def anywhere_on_earth(rng, count):
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return np.column_stack([latitude, rng.uniform(-180, 360, count)])


def test_a_ring_wraps_round():
    ring = Layout.ring(4, spacing=2)
    H = weights(ring.space, ring.fields[0], [7.5, -0.5, 10, -1e-17]).toarray()
    assert_allclose(H, [[0.75, 0, 0, 0.25], [0.75, 0, 0, 0.25], [0, 1, 0, 0], [1, 0, 0, 0]])


def test_unsorted_points_on_a_line_match_numpy():
    rng = np.random.default_rng(0)
    x, values = rng.normal(size=(2, 30))
    at = rng.uniform(-3, 3, 200)
    expected = np.interp(at, np.sort(x), values[x.argsort()], left=0, right=0)
    assert_allclose(weights(FLAT, mesh(x), at) @ values, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_regular_meshes_match_scipy_in_any_order_and_direction(seed):
    rng = np.random.default_rng(seed)
    d = 1 + seed % 3
    axes = [rng.uniform(0.1, 2, rng.integers(3, 7)).cumsum() * rng.choice([-1, 1]) for _ in "xyzl"]
    axes, levels = axes[:d], axes[-1]
    values = rng.normal(size=[len(axis) for axis in (levels, *axes)])
    order = rng.permutation(d)
    field = mesh(*(c.transpose(order) for c in np.meshgrid(*axes, indexing="ij")), levels=levels)
    at = np.column_stack([rng.uniform(a.min() - 0.2, a.max() + 0.2, 300) for a in (levels, *axes)])
    expected = RegularGridInterpolator((levels, *axes), values, bounds_error=False, fill_value=0)
    state = values.transpose(0, *(order + 1)).ravel()
    assert_allclose(weights(FLAT, field, at[:, 1:], at[:, 0]) @ state, expected(at), atol=1e-9)


@pytest.mark.parametrize(
    "longitudes", [[160, 170, 180, 190], [160, 170, -180, -170], [-180, -170, 160, 170]]
)
def test_a_region_across_the_date_line_takes_either_convention(longitudes):
    field = regular([10, 0], longitudes)
    H = weights(EARTH, field, [[5, 175], [5, -175], [5, 185], [5, 0], [5, 191], [5, 159]])
    assert_allclose(H @ (field.points[:, 1] % 360), [175, 185, 185, 0, 0, 0])


@pytest.mark.parametrize("first", [0, -180, 15])
@pytest.mark.parametrize("count", [12, 13])
def test_a_global_grid_has_no_seam_even_with_a_repeated_column(first, count):
    field = regular([-10, 10], first + 30 * np.arange(count))
    at = np.arange(-180, 360, 7.0)
    nodes = first + 30 * np.arange(12)
    expected = np.interp(at, nodes, np.sin(np.radians(nodes)), period=360)
    H = weights(EARTH, field, np.column_stack([0 * at, at]))
    assert_allclose(H @ np.sin(np.radians(field.points[:, 1])), expected, atol=1e-12)


def test_the_last_row_of_a_global_grid_reaches_the_pole():
    field = regular(np.arange(-85, 90, 10), np.arange(0, 360, 10))
    H = weights(EARTH, field, [[89, 25], [-90, 40], [90.5, 0]])
    assert_allclose(H @ field.points, [[85, 25], [-85, 40], [0, 0]])


def test_a_belt_round_the_earth_does_not_reach_the_pole():
    assert weights(EARTH, regular([-60, -50, 50, 60], [0, 120, 240]), [[61, 0], [-61, 0]]).nnz == 0


def test_an_edge_in_single_precision_holds_its_decimal_location():
    field = regular(np.float32([10.1, 10.2]), np.float32([350.1, 350.3]))
    H = weights(EARTH, field, [[10.1, 350.1], [10.2, -9.7], [10.099, 350.2]])
    assert_array_equal(H.toarray(), [[1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])


@pytest.mark.parametrize("stretch", [1, 200])
def test_a_curvilinear_mesh_reproduces_linear_functions(stretch):
    x, y = bent(*np.indices((12, 15)))
    field = mesh(x * stretch, y)
    at = np.column_stack(bent(*np.random.default_rng(1).uniform(0.2, 10.8, (2, 500))))
    at[:, 0] *= stretch
    assert_allclose(weights(FLAT, field, at) @ field.points, at, atol=1e-7)


def test_a_curvilinear_mesh_ends_at_its_edge():
    outside = np.column_stack(bent(np.array([-0.1, 5, 11.1, 5]), np.array([5, -0.1, 5, 14.1])))
    assert weights(FLAT, mesh(*bent(*np.indices((12, 15)))), outside).nnz == 0


def test_an_annulus_closes_its_seam_and_keeps_its_hole():
    radius, angle = np.meshgrid([2, 3, 4], np.radians(np.arange(0, 360, 20)))
    field = mesh(radius * np.cos(angle), radius * np.sin(angle))
    H = weights(FLAT, field, [[2.5, -0.4], [0.5, 0]])
    assert_allclose(H @ field.points, [[2.5, -0.4], [0, 0]], atol=1e-12)


def test_a_curvilinear_mesh_may_cover_the_pole():
    x, y = np.meshgrid(*2 * [np.arange(-9.5, 10)])
    field = mesh(90 - np.hypot(x, y), np.degrees(np.arctan2(y, x)))
    at = np.array([[90, 0], [89.9, 180], [85, -179.9], [84, 359]])
    read = weights(EARTH, field, at) @ EARTH.embed(field.points)
    assert_allclose(read, EARTH.embed(at), atol=0.6)  # Kilometres: a flat cell sags this much.


@pytest.mark.parametrize("d", [2, 3])
def test_scattered_points_match_scipy(d):
    rng = np.random.default_rng(d)
    points, values = rng.random((600, d)), rng.normal(size=600)
    at = rng.uniform(0.2, 0.8, (300, d))
    H = weights(FLAT, mesh(*points.T), at)
    assert_allclose(H @ values, LinearNDInterpolator(points, values)(at), atol=1e-7)


def test_scattered_points_cover_the_whole_sphere():
    rng = np.random.default_rng(2)
    points = anywhere_on_earth(rng, 2000)
    at = np.vstack([anywhere_on_earth(rng, 500), [[90, 0], [-90, 0], [0, 180]]])
    read = weights(EARTH, mesh(*points.T), at) @ EARTH.embed(points)
    assert_allclose(np.cross(read, EARTH.embed(at)) / EARTH.radius**2, 0, atol=1e-9)
    assert ((read * EARTH.embed(at)).sum(axis=1) > 0.98 * EARTH.radius**2).all()


def test_scattered_points_a_metre_apart_on_the_date_line_are_resolved():
    rng = np.random.default_rng(3)
    offsets, at = rng.uniform(-1e-4, 1e-4, (400, 2)), rng.uniform(-5e-5, 5e-5, (50, 2))
    H = weights(EARTH, mesh(*(offsets + np.array([50, 180])).T), at + np.array([50, -180]))
    assert_allclose(H @ offsets, at, atol=1e-10)


def test_scattered_points_are_not_joined_across_a_wide_gap():
    rng = np.random.default_rng(4)
    points = np.vstack([rng.random((300, 2)), rng.random((300, 2)) + np.array([2, 0])])
    H = weights(FLAT, mesh(*points.T), [[0.5, 0.5], [1.5, 0.5], [2.5, 0.5], [0.5, 1.2]])
    assert_allclose(H.sum(axis=1), [1, 0, 1, 0])


def test_points_on_a_slanted_line_can_be_observed_only_where_they_are():
    H = weights(FLAT, mesh(np.arange(4), np.arange(4)), [[2, 2], [1, 2]])
    assert_array_equal(H.toarray(), [[0, 0, 1, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize("space", [FLAT, EARTH])
@pytest.mark.parametrize("kind", ["regular", "curvilinear", "scattered"])
def test_a_grid_point_reads_exactly_its_own_variable(space, kind):
    rng = np.random.default_rng(5)
    i, j = np.indices((7, 9))
    x, y = (0.1 * i, 0.7 * j - 3) if kind == "regular" else bent(i, j)
    if kind == "scattered":
        x, y = x.ravel(), y.ravel()
    field = mesh(x, y, sea=rng.random((3, *x.shape)) < 0.7, levels=np.array([0.3, 0.2, 0.1]))
    layout = Layout(space, (field,))
    at = layout.positions + np.array([0, 360 * (space is EARTH), 0])
    assert_array_equal(interpolation(space, field, at, layout.size).toarray(), np.eye(layout.size))


def test_a_coastal_cell_shares_its_weight_among_sea_corners():
    field = regular([0, 1], [0, 1], sea=[[True, True], [True, False]])
    H = weights(FLAT, field, [[0.25, 0.25], [0.75, 0.75], [1, 0.5]])
    assert_allclose(H.toarray(), [[0.6, 0.2, 0.2], [0, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize("shape", [lambda i, j: (i, j), bent])
def test_nothing_leaks_through_a_diagonal_wall(shape):
    i, j = np.indices((9, 9))
    field = mesh(*shape(i, j), sea=i != j)
    a, b = np.random.default_rng(6).uniform(0.2, 7.8, (2, 3000))
    H = weights(FLAT, field, np.column_stack(shape(a, b)))
    side, wet = H @ np.sign(i - j)[i != j], H.sum(axis=1) > 0
    assert_allclose(side[wet], np.sign(a - b)[wet])
    assert wet[abs(a - b) > 1.1].all()
    assert not wet[np.hypot(a - a.round(), b - a.round()) < 0.4].any()


def test_land_may_lack_coordinates():
    x, y = bent(*np.indices((4, 4)))
    x[0, 0] = np.nan
    field = mesh(x, y, sea=~np.isnan(x))
    at = np.column_stack(bent(np.array([1.5, 0]), np.array([1.5, 1])))
    assert_allclose(weights(FLAT, field, at) @ field.points[1:], at)


def test_the_sea_floor_and_the_ends_of_the_levels_bound_a_column():
    field = regular([0], sea=[[True], [True], [False]], levels=np.array([5.0, 15, 35]))
    H = weights(FLAT, field, [0] * 4, [7.5, 20, 30, 4])
    assert_allclose(H.toarray(), [[0.75, 0.25], [0, 1], [0, 0], [0, 0]])


def test_a_field_with_levels_asks_for_one():
    with pytest.raises(InputError, match="'f' has 2 levels; give the level"):
        weights(FLAT, regular([0, 1], levels=np.array([0.0, 1])), [0.5])


def test_a_field_with_one_level_or_none_needs_none():
    assert_allclose(weights(FLAT, regular([0, 1], levels=np.array([2.0])), [0.5]).data, 0.5)
    assert weights(FLAT, regular([0, 1]), [0.5], level=7).nnz == 2


def test_locations_that_are_not_numbers_give_empty_rows():
    H = weights(FLAT, regular([0, 1]), [np.nan, 1, np.inf])
    assert_array_equal(H.toarray(), [[0, 0], [0, 1], [0, 0]])
    assert weights(FLAT, regular([0, 1]), []).shape == (0, 2)
