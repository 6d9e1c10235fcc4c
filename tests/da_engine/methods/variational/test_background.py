import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from da_engine import InputError
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian, Sphere
from da_engine.methods.variational import background
from da_engine.methods.variational.background import static_background
from da_engine.numerics.neighbours import NeighbourRoot
from da_engine.spec.uncertainty import Correlation
from tests.support.engine import plan_of, walk
from tests.support.windows import four

SHAPES = {
    "exponential": lambda z: np.exp(-z),
    "soar": lambda z: (1 + z) * np.exp(-z),
    "gaussian": lambda z: np.exp(-(z**2) / 2),
}
GRID = np.mgrid[:50.0, :42.0].reshape(2, -1).T


def rows_of(plan, rows):
    B = static_background(plan, plan.spec.method.background)
    picked, product = np.zeros((2, len(rows), plan.size))
    picked[range(len(rows)), rows] = 1
    B.add(product, B.adjoint(picked))
    return product


def external(layout, **stated):
    method = {"kind": "3dvar", "background": {"kind": "fixed", **stated}}
    return plan_of({"model": {"kind": "external"}, "method": method}, layout)


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("length", [1, 3, 10, 30])
def test_the_sparse_root_gives_the_stated_correlation_within_a_twentieth(kind, length):
    root, rows = NeighbourRoot(Correlation(kind=kind, length=length), GRID), np.arange(0, 2100, 37)
    product = root.color(root.color_adjoint(np.eye(len(GRID))[rows]))
    assert_allclose(product, SHAPES[kind](cdist(GRID[rows], GRID) / length), atol=0.05)


def test_the_sparse_roots_adjoint_is_its_transpose_even_with_repeated_points():
    points = np.random.default_rng(0).integers(8, size=(100, 2)).astype(float)
    root = NeighbourRoot(Correlation(kind="soar", length=2), points)
    L = root.color(np.eye(100))
    assert_allclose(root.color_adjoint(np.eye(100)), L.T, atol=1e-12)
    assert_allclose((L**2).sum(axis=0), 1, atol=0.02)


def test_a_sphere_with_land_is_correlated_along_the_chord():
    points = np.mgrid[-88:89:4.0, 0:360:5.0].reshape(2, -1).T
    sea = np.random.default_rng(0).random(len(points)) < 0.8
    field = Field("sst", points, np.where(sea, sea.cumsum() - 1, -1)[None])
    plan = external(
        Layout(Sphere(), (field,)), variance=4, correlation={"kind": "soar", "length": 900}
    )
    rows, embedded = np.arange(0, sea.sum(), 101), Sphere().embed(points[sea])
    exact = 4 * SHAPES["soar"](cdist(embedded[rows], embedded) / 900)
    assert_allclose(rows_of(plan, rows), exact, atol=4 * 0.05)


def test_each_field_has_its_own_error_and_only_some_link_their_levels():
    points, levels, first = (
        np.array([[0.0], [2.0]]),
        np.array([0.0, 10.0]),
        np.array([[0, 3], [6, 9]]),
    )
    fields = tuple(Field(name, points, first + i, levels) for i, name in enumerate("tsu"))
    correlation = {"kind": "exponential", "length": 2}
    own = {
        "s": {"variance": 4, "correlation": correlation, "vertical_length": 5},
        "u": {"variance": 0},
    }
    plan = external(Layout(Cartesian(), fields), variance=1, correlation=correlation, fields=own)
    expected = np.zeros((3, 12))
    expected[0, [0, 3]] = np.exp([0, -1])
    expected[1, 1::3] = 4 * np.exp([0, -1, -2, -np.sqrt(5)])
    assert_allclose(rows_of(plan, [0, 1, 2]), expected, atol=1e-12)


def climate(matrix, error=None, **options):
    method = {"kind": "3dvar", "background": {"kind": "climatological", **options}}
    model = {"kind": "linear", "matrix": matrix, "grid": {"kind": "ring"}}
    return rows_of(plan_of(walk(model=model, model_error=error, method=method)), [0, 1])


def test_the_climate_of_a_noisy_linear_model_is_its_stationary_covariance():
    Q = np.array([[3, 1.5], [1.5, 6]])
    found = climate([[0.5, 0], [0, 0.5]], {"covariance": Q.tolist()}, factor=0.75)
    assert_allclose(found, Q, atol=0.25)


def test_a_stated_correlation_replaces_the_climates_own():
    given = [[0.5, 0], [0, 0.5]], {"variance": [1, 4]}
    own = climate(*given, steps=100)
    shaped = climate(*given, steps=100, correlation={"kind": "exponential", "length": 2 / np.pi})
    assert_allclose(shaped.diagonal(), own.diagonal())
    assert shaped[0, 1] == pytest.approx(np.sqrt(own.diagonal().prod()) / np.e)


@pytest.mark.parametrize(("gain", "complaint"), [(0.5, "comes to rest"), (3, "overflowed")])
def test_a_model_without_a_climate_is_refused(gain, complaint):
    with pytest.raises(InputError, match=complaint):
        climate([[gain, 0], [0, gain]], steps=100)


def test_the_copies_of_a_bank_share_one_climate_whichever_of_them_asks_first():
    def climate_seen_at(timescale):
        system = walk(
            model={"kind": "linear", "matrix": [[0.5]]},
            model_error={"variance": 1, "memory": {"kind": "exponential", "timescale": 2}},
            estimate={"model_error.memory.timescale": {"variance": 1, "transform": "log"}},
            method=four(2, constraint="weak", background={"kind": "climatological", "steps": 50}),
        )
        background._climatology.cache_clear()
        return rows_of(plan_of(system).given({"model_error.memory.timescale": timescale}), [0])

    assert_array_equal(climate_seen_at(0.1), climate_seen_at(10))
