import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine.core.errors import InputError
from da_engine.geometry.interpolation import interpolation
from da_engine.geometry.space import Cartesian, Sphere
from service.formats.ensembles import open_ensemble

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
AXES = {"lat": ("lat", [10.0, 0]), "lon": ("lon", [0.0, 5, 10])}
ONES = np.ones((2, 2, 3))


def read(file, location, field=0):
    layout = file.layout
    H = interpolation(layout.space, layout.fields[field], np.array([location]), layout.size)
    return (H @ file.members[0])[0]


@pytest.mark.parametrize("seed", range(8))
def test_values_keep_their_places_in_any_order_of_dimensions(netcdf, seed):
    rng = np.random.default_rng(seed)
    axes = {"a": [10.0, 0], "b": [1.0, 2, 4], "c": [5.0, 6, 7, 9], "time": [0], "member": [0, 0]}
    grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    sea = rng.random((2, 3, 4, 1, 1)) < 0.8
    values = np.where(sea, 100 * grids["a"] + 10 * grids["b"] + grids["c"], np.nan)
    order = rng.permutation(5)
    path = netcdf(
        t=(" ".join(np.array(list(axes))[order]), values.transpose(order)),
        a=("a", axes["a"], NORTH),
        b=("b", axes["b"], EAST),
        c=("c", axes["c"], {"positive": "down"}),
    )
    file = open_ensemble(path)
    assert file.layout.space == Sphere()
    assert_allclose(file.layout.positions @ [100, 10, 1], file.members[0])


def test_staggered_fields_each_have_their_own_curvilinear_mesh(netcdf):
    variables = {}
    for name, columns in ("rho", np.arange(4.0)), ("u", np.arange(0.5, 3)):
        i, j = np.meshgrid(np.arange(3.0), columns, indexing="ij")
        lat, lon, dimensions = i + 0.1 * j, j - 0.1 * i, f"eta_{name} xi_{name}"
        variables[f"lat_{name}"], variables[f"lon_{name}"] = (dimensions, lat), (dimensions, lon)
        variables[name] = f"member {dimensions}", [lat + 2 * lon]
    file = open_ensemble(netcdf(**variables))
    assert [field.mesh for field in file.layout.fields] == [(3, 4), (3, 3)]
    assert_allclose([read(file, [1.2, 1.3, np.nan], k) for k in (0, 1)], 3.8, atol=1e-3)


def test_true_coordinates_beat_rotated_ones_and_may_repeat_for_each_member(netcdf):
    lat, lon = np.indices((2, 3)) + 40.0
    path = netcdf(
        t=("member rlat rlon", ONES, {"coordinates": "phi lam"}),
        rlat=("rlat", [0.0, 1], {"axis": "Y"}),
        rlon=("rlon", [0.0, 1, 2], {"axis": "X"}),
        phi=("member rlat rlon", [lat, lat], NORTH),
        lam=("rlon rlat", lon.T, EAST),
    )
    assert_array_equal(open_ensemble(path).layout.positions[:, :2].T, [lat.ravel(), lon.ravel()])


def test_unstructured_cells_may_be_in_radians(netcdf):
    lat, lon = np.float32([np.pi / 2, 1.5, 1.51, 1.52]), np.float32([0, 0.1, 2, 4])
    path = netcdf(
        t=("member cell", [[1.0, 2, 3, 4]]),
        latCell=("cell", lat, {"units": "radians"}),
        lonCell=("cell", lon, {"units": "radians"}),
    )
    file = open_ensemble(path)
    assert_allclose(file.layout.positions[:, :2].T, np.degrees([lat, lon]), rtol=1e-6)
    assert read(file, [90, 77, np.nan]) == 1


def test_a_list_of_sea_points_is_recognised_as_a_mesh_with_land(netcdf):
    lat, lon = np.delete(np.indices((3, 3)).reshape(2, -1), 4, axis=1).astype(float)
    file = open_ensemble(netcdf(t=("member n", [5 + lon]), lat=("n", lat), lon=("n", lon)))
    assert [read(file, [0, 0.5, np.nan]), read(file, [1, 1, np.nan])] == [5.5, 0]


def test_flat_locations_are_x_then_y_then_the_number_of_the_level(netcdf):
    path = netcdf(
        t=("member layer y x", np.arange(12.0).reshape(1, 2, 2, 3)),
        x=("x", [0.0, 10, 20]),
        y=("y", [0.0, 100]),
    )
    file = open_ensemble(path)
    assert file.layout.space == Cartesian()
    assert read(file, [15, 50, 0.5]) == 1.5 + 1.5 + 3


def test_a_lone_column_is_a_line(netcdf):
    file = open_ensemble(netcdf(t=("member depth", [[4.0, 8]]), depth=("depth", [0.0, 20])))
    assert read(file, [5, np.nan]) == 5


def test_a_scalar_height_belongs_only_to_the_field_that_names_it(netcdf):
    path = netcdf(
        t=("member lat lon", ONES, {"coordinates": "height"}),
        p=("member lat lon", ONES),
        height=("", 2.0),
        **AXES,
    )
    assert_array_equal(open_ensemble(path).layout.positions[:, 2], [2] * 6 + [np.nan] * 6)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"t": ("member time lat lon", [ONES]), **AXES}, "'time'; .* only one time"),
        ({"t": ("member lat lon", ONES), "q": ("member k", ONES[0]), **AXES}, "'q' has no coord"),
        ({"t": ("member lat lon", ONES), **AXES, "lat": ("lat", [0.0, 91])}, "beyond 90"),
        ({"t": ("member rlat i", ONES), "rlat": ("rlat", [0.0, 1])}, "rotated grid"),
        (
            {"t": ("member i", ONES[0]), **dict.fromkeys(["lat_u", "lat_v"], ("i", [0, 1, 2]))},
            "'lat_u' and 'lat_v' could both be the latitude",
        ),
        (
            {
                "t": ("member i", ONES[0]),
                "lat": ("member i", np.eye(2, 3)),
                "lon": ("i", [0, 1, 2]),
            },
            "'lat' changes along 'member'",
        ),
        (
            {"t": ("member z lat lon", [ONES]), "z": ("z", [1.0, 1]), **AXES},
            "levels in 'z' repeat",
        ),
    ],
)
def test_doubtful_coordinates_are_refused(netcdf, variables, message):
    with pytest.raises(InputError, match=message):
        open_ensemble(netcdf(**variables))
