import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate
from da_engine.geometry.layout import Layout
from tests.support.conditioning import RandomProblem, condition
from tests.support.engine import analyse, run, walk

EVERYWHERE = {"radius": 1e12}
SQUARE_ROOT = {
    "etkf": {"kind": "etkf"},
    "rotated etkf": {"kind": "etkf", "rotate": True},
    "letkf": {"kind": "letkf", "localization": EVERYWHERE},
}


def assert_solves(problem, method, tolerance=1e-10):
    found = assimilate(problem.system(method), problem.rows)
    assert found.times == [10 + step / 2 for step in problem.steps]
    for row, step in enumerate(problem.steps):
        mean, P, density = problem.solution(step)
        assert_allclose(found.mean[row], mean, rtol=0, atol=tolerance)
        assert_allclose(found.sd[row], np.sqrt(np.diag(P)), rtol=tolerance)
    if method["kind"] != "letkf":
        assert found.log_likelihood == pytest.approx(density, rel=tolerance)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("every", [None, "step", "analysis"])
def test_the_kalman_filter_is_gaussian_conditioning(seed, every):
    assert_solves(RandomProblem(seed, every), {"kind": "kf"})


@pytest.mark.parametrize("members", [5, 30])
@pytest.mark.parametrize("name", SQUARE_ROOT)
def test_square_root_filters_are_gaussian_conditioning(name, members):
    assert_solves(RandomProblem(members), SQUARE_ROOT[name] | {"members": members})


@pytest.mark.parametrize("every", ["step", "analysis"])
@pytest.mark.parametrize("method", [{"kind": "enkf"}, {"kind": "etkf", "rotate": True}])
def test_a_large_noisy_ensemble_approaches_gaussian_conditioning(method, every):
    # Sampling error is of the order of 1 / sqrt(20,000), or 0.007.
    assert_solves(RandomProblem(0, every), method | {"members": 20_000}, tolerance=0.05)


@pytest.mark.parametrize("every", [None, "step", "analysis"])
def test_a_leap_over_a_long_gap_is_gaussian_conditioning(every):
    assert_solves(RandomProblem(0, every, steps=(1, 66, 193)), {"kind": "kf"})


def test_a_gap_of_a_billion_steps_is_crossed_exactly():
    drift = {"name": "drift", "enters": "state", "mean": 1e-9, "variance": 0}
    system = walk(model_error={"variance": 2e-9}, bias=[drift])
    found = assimilate(system, [{"time": 1e9, "value": 5}])
    assert_allclose([found.mean[0, 0], found.sd[0, 0] ** 2], [1 + 4 * 3 / 4, 3 / 4], rtol=1e-9)


def test_the_kalman_filter_stays_positive_definite_where_the_textbook_form_does_not():
    tiny = 2.0**-30
    H, system = np.array([[1, 1], [1, 1 + tiny]]), walk(model={"kind": "linear"})
    system["model"]["variables"] = ["a", "b"]
    system["sensors"] = [
        {"kind": "linear", "name": f"s{i}", "weights": row.tolist(), "variance": tiny**2}
        for i, row in enumerate(H)
    ]
    rows = [{"time": i, "sensor": f"s{i}", "value": 0} for i in range(2)]
    root = run(system, rows)[0].belief.root

    exact = np.array([[Fraction(entry) for entry in row] for row in H])
    (a, b), (_, d) = np.eye(2, dtype=int) + exact.T @ exact / Fraction(tiny) ** 2
    determinant = a * d - b * b
    assert_allclose(root.T @ root, (np.array([[d, -b], [-b, a]]) / determinant).astype(float), 1e-5)
    assert np.linalg.det(root) ** 2 == pytest.approx(float(1 / determinant), rel=1e-5, abs=0)


def test_a_diffuse_prior_loses_no_digits():
    rows = [{"time": time, "value": value} for time, value in enumerate([3.0, 4.0, 8.0])]
    found = assimilate(walk(prior={"mean": 0, "variance": 1e30}), rows)
    assert_allclose(found.mean[:, 0], [3, 3.5, 5], rtol=1e-13)
    assert_allclose(found.sd[:, 0] ** 2, [1, 1 / 2, 1 / 3], rtol=1e-13)


def test_the_extended_filter_linearises_the_model_about_its_mean():
    system = walk(model={"kind": "equations", "map": {"x": "x**2"}})
    found = assimilate(system | {"prior": {"mean": 3, "variance": 0.5}}, [{"time": 1, "value": 10}])
    assert_allclose([found.mean[0, 0], found.sd[0, 0] ** 2], [9 + 18 / 19, 18 / 19])


def test_a_free_run_is_compared_with_the_observations_but_not_moved():
    system = walk(method={"kind": "none"}, model_error={"variance": 2})
    found = assimilate(system, [{"time": 1, "value": 4}, {"time": 4, "value": -1}])
    assert found.mean.tolist() == [[0], [0]]
    assert_allclose(found.sd[:, 0] ** 2, [3, 9])
    assert found.innovations.tolist() == [4, -1]


@pytest.mark.parametrize(("count", "p"), [(4, 9), (9, 3)])
@pytest.mark.parametrize(
    "method",
    [*SQUARE_ROOT.values(), {"kind": "enkf"}, {"kind": "enkf", "localization": EVERYWHERE}],
)
def test_one_analysis_is_the_kalman_update_of_the_sample_moments(method, count, p):
    rng = np.random.default_rng(count)
    E, H, y = rng.normal(size=(count, 6)), rng.normal(size=(p, 6)), rng.normal(size=p)
    r = rng.uniform(0.1, 2, p)
    rows = [
        {"predicted": (E @ H[i]).tolist(), "index": i % 6, "value": y[i], "variance": r[i]}
        for i in range(p)
    ]
    found = analyse(E, rows, method, Layout.ring(6))
    mean, P, density = condition(E.mean(axis=0), np.cov(E.T), H, np.diag(r), y)
    assert_allclose(found.members.mean(axis=0), mean, atol=1e-10)
    assert_allclose(found.record.fits.residual, y - H @ mean, atol=1e-10)
    if method["kind"] != "enkf":
        assert_allclose(np.cov(found.members.T), P, atol=1e-10)
    if method["kind"] != "letkf":
        assert found.record.log_likelihood == pytest.approx(density, rel=1e-10)


@pytest.mark.parametrize("name", ["etkf", "letkf"])
def test_a_nearly_exact_sensor_leaves_the_rest_of_the_analysis_accurate(name):
    rng = np.random.default_rng(0)
    E, y, r = rng.normal(size=(5, 8)), rng.normal(size=8), np.append(1e-16, np.ones(7))
    rows = [{"index": i, "value": y[i], "variance": r[i]} for i in range(8)]
    found = analyse(E, rows, SQUARE_ROOT[name], Layout.ring(8)).members
    mean, P, _ = condition(E.mean(axis=0), np.cov(E.T), np.eye(8), np.diag(r), y)
    assert_allclose(found.mean(axis=0), mean, atol=1e-6)
    assert_allclose(np.cov(found.T), P, atol=1e-6)


@pytest.mark.parametrize("count", [4, 12], ids=["few members", "many members"])
def test_a_rotation_moves_the_members_and_favours_no_direction(count):
    E, rows = np.random.default_rng(0).normal(size=(count, 3)), [{"index": 0, "value": 1}]
    rows[0]["variance"] = 1
    plain = analyse(E, rows, {"kind": "etkf"}, Layout.ring(3)).members
    turned = [
        analyse(E, rows, {"kind": "etkf", "rotate": True}, Layout.ring(3), seed=seed).members
        for seed in range(100)
    ]
    assert abs(np.mean(turned, axis=0) - plain.mean(axis=0)).max() < 0.4 * plain.std(axis=0).max()


@pytest.mark.parametrize(
    "method", [{"kind": "etkf"}, {"kind": "enkf"}, {"kind": "letkf", "localization": {"radius": 3}}]
)
def test_no_matrix_is_square_in_the_variables_or_the_observations(method):
    def peak(n):
        E = np.random.default_rng(0).normal(size=(4, n))
        rows = [{"index": i, "value": 0, "variance": 1} for i in range(0, n, 2)]
        tracemalloc.start()
        try:
            analyse(E, rows, method, Layout.ring(n))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    analyse(np.eye(4), [{"index": 0, "value": 0, "variance": 1}], method, Layout.ring(4))
    assert peak(8000) < 4000**2 * 8 / 10
