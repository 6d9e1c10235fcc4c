"""The localised filters against loops over every variable and observation."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian
from da_engine.methods import localization
from da_engine.methods.filters import enkf, gain
from da_engine.spec.grid import CartesianGrid, SphereGrid
from tests.support.engine import analyse


def gaspari_cohn(distance, radius):
    z = 2 * distance / radius
    if z <= 1:
        return -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    return (
        z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z) if z < 2 else 0
    )


def gaussian(distance, radius):
    return np.exp(-((3 * distance / radius) ** 2)) if distance < radius else 0


def round_a_ring_of_20(a, b):
    return min(abs(a[0] - b[0]), 20 - abs(a[0] - b[0]))


def straight(a, b):
    return np.linalg.norm(a - b)


def haversine(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a), np.radians(b)
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(h))


@dataclass
class Geometry:
    layout: Layout
    points: np.ndarray
    distance: object
    radius: float
    levels: np.ndarray | None = None

    def weight(self, taper, a, b):
        """Between two places, each (point, level)."""
        vertical = 1 if self.levels is None else taper(abs(a[1] - b[1]), 25)
        return taper(self.distance(a[0], b[0]), self.radius) * vertical

    def place(self, variable):
        return self.points[variable], None if self.levels is None else self.levels[variable]

    def localization(self, taper):
        vertical = None if self.levels is None else 25
        return {"taper": taper.__name__, "radius": self.radius, "vertical_radius": vertical}


def on_sphere(latitudes, longitudes, radius, levels=None):
    mesh = np.meshgrid(latitudes, longitudes, levels or [0], indexing="ij")
    *axes, heights = (axis.ravel().astype(float) for axis in mesh)
    points = np.column_stack(axes)
    grid = SphereGrid(coordinates=points.tolist(), levels=levels and heights.tolist())
    return Geometry(grid.layout(len(points)), points, haversine, radius, levels and heights)


def in_a_box():
    points = np.random.default_rng(0).uniform(0, 10, (20, 3))
    return Geometry(CartesianGrid(coordinates=points.tolist()).layout(20), points, straight, 7)


GEOMETRIES = {
    "ring": Geometry(Layout.ring(20), np.arange(20.0)[:, None], round_a_ring_of_20, 6.5),
    "cartesian": in_a_box(),
    "date line": on_sphere([-5, 0, 5], [170, 175, 180, -175, -170], 1500),
    "greenwich": on_sphere([45, 50, 55], [350, 355, 0, 5, 10], 1200),
    "poles": on_sphere([-90, -84, 85, 90], [0, 90, 180, 270], 1400),
    "levels": on_sphere([0, 5], [178, 182, 186], 1300, levels=[0, 10, 30]),
}


def problem(geometry, count):
    """Half are observed by index. The rest stand off the grid, in either longitude convention."""
    rng, n = np.random.default_rng(count), len(geometry.points)
    E, rows, places, predicted = rng.normal(size=(count, n)), [], [], []
    for number, variable in enumerate(np.sort(rng.choice(n, 12, replace=False)).tolist()):
        row = {"value": rng.normal(), "variance": rng.uniform(0.2, 2)}
        point, level = geometry.place(variable)
        if number % 2:
            predicted.append(E[:, variable])
            row["index"] = variable
        else:
            point = point * 0.99
            if geometry.distance is haversine:
                point[1] += 360 if point[1] < 0 else -360
            predicted.append(E[:, variable] ** 2)
            row["location"] = [*point, *([] if level is None else [level])]
            row["predicted"] = predicted[-1].tolist()
        rows.append(row)
        places.append((point, level))
    y, r = (np.array([row[name] for row in rows]) for name in ("value", "variance"))
    return E, rows, places, np.transpose(predicted), y, r


@pytest.mark.parametrize("taper", [gaspari_cohn, gaussian])
@pytest.mark.parametrize("count", [3, 14])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_letkf_is_an_etkf_at_each_variable(name, count, taper):
    geometry = GEOMETRIES[name]
    E, rows, places, HE, y, r = problem(geometry, count)
    Y, expected = HE - HE.mean(axis=0), np.empty_like(E)
    for i, column in enumerate(E.T):
        C = Y * [geometry.weight(taper, geometry.place(i), place) for place in places] / r
        P = np.linalg.inv((count - 1) * np.eye(count) + C @ Y.T)
        weights = sqrtm((count - 1) * P) + P @ C @ (y - HE.mean(axis=0))
        expected[:, i] = column.mean() + weights @ (column - column.mean())
    method = {"kind": "letkf", "localization": geometry.localization(taper)}
    assert_allclose(analyse(E, rows, method, geometry.layout).members, expected, atol=1e-10)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_localised_enkf_tapers_both_covariances(name, solver, monkeypatch):
    geometry, count = GEOMETRIES[name], 6
    E, rows, places, HE, y, r = problem(geometry, count)
    # The same perturbation for every observation, so that their order does not matter.
    shake = np.linspace(-1, 1, count)[:, None]
    monkeypatch.setattr(enkf, "centred", lambda rng, count, p: shake.repeat(p, axis=1))
    monkeypatch.setattr(gain, "_DENSE_OBSERVATIONS", 1000 * (solver == "dense"))

    everything = [*map(geometry.place, range(E.shape[1])), *places]
    rho = np.array([[geometry.weight(gaspari_cohn, a, b) for b in places] for a in everything])
    tapered = rho * np.cov(E.T, HE.T)[:, -len(y) :]
    K = tapered[: -len(y)] @ np.linalg.inv(tapered[-len(y) :] + np.diag(r))
    method = {"kind": "enkf", "localization": geometry.localization(gaspari_cohn)}
    found = analyse(E, rows, method, geometry.layout).members
    assert_allclose(found, E + (y + np.sqrt(r) * shake - HE) @ K.T, atol=1e-10)


@pytest.mark.parametrize("kind", ["letkf", "enkf"])
def test_working_in_blocks_changes_nothing(kind, monkeypatch):
    geometry = GEOMETRIES["levels"]
    E, rows, *_ = problem(geometry, 5)
    method = {"kind": kind, "localization": geometry.localization(gaspari_cohn)}
    whole = analyse(E, rows, method, geometry.layout)
    monkeypatch.setattr(localization, "_BLOCK_PAIRS", 20)
    parts = analyse(E, rows, method, geometry.layout)
    assert_allclose(parts.members, whole.members, atol=1e-13)
    assert_allclose(parts.record.fits.residual, whole.record.fits.residual, atol=1e-13)


@pytest.mark.parametrize("kind", ["letkf", "enkf"])
@pytest.mark.parametrize(
    ("sensor", "reached"),
    [
        ({"kind": "point", "location": 19.5}, [0, 1, 18, 19]),
        ({"kind": "linear", "weights": {"x3": 1, "x10": -1}}, [2, 3, 4, 9, 10, 11]),
        ({"kind": "expression", "expression": "x0 * x7"}, [0, 1, 6, 7, 8, 19]),
    ],
)
def test_a_sensor_changes_only_what_is_near_to_what_it_reads(sensor, reached, kind):
    E = np.random.default_rng(0).normal(size=(5, 20))
    method, sensors = {"kind": kind, "localization": {"radius": 1.9}}, [sensor | {"name": "s"}]
    sensors[0]["variance"] = 1
    found = analyse(E, [{"value": 1}], method, Layout.ring(20), sensors=sensors).members
    assert np.flatnonzero((found != E).any(axis=0)).tolist() == reached


def test_an_observation_of_a_field_with_one_level_is_at_that_level():
    surface = Field("skin", np.array([[0.0], [1]]), np.array([[0, 1]]), np.zeros(1), (2,))
    water = replace(surface, name="water", variables=np.array([[2, 3], [4, 5]]))
    layout = Layout(Cartesian(), (surface, replace(water, levels=np.array([1.0, 100]))))
    E = np.random.default_rng(0).normal(size=(5, 6))
    row = {"location": 0.5, "field": "skin", "value": 1, "variance": 1}
    method = {"kind": "letkf", "localization": {"radius": 5, "vertical_radius": 10}}
    found = analyse(E, [row], method, layout).members
    assert_array_equal((found != E).any(axis=0), [True] * 4 + [False] * 2)
