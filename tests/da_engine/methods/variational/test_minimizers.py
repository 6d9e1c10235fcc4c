import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from da_engine import InputError, assimilate
from da_engine.methods.variational import minimizers
from da_engine.methods.variational.cost import Cost
from tests.support.conditioning import RandomProblem
from tests.support.engine import walk
from tests.support.windows import everywhere, four

MINIMIZERS = [
    {"kind": "lbfgs"},
    {"kind": "polak_ribiere"},
    {"kind": "trust_region"},
    {"kind": "incremental"},
    {"kind": "incremental", "inner_iterations": 100},
]
each = pytest.mark.parametrize("minimizer", MINIMIZERS, ids=str)


@each
@pytest.mark.parametrize("grow", [False, True])
def test_each_finds_the_gaussian_answer(minimizer, grow):
    problem = RandomProblem(0, "step")
    method = four(20, constraint="weak", minimizer=minimizer, grow_window=grow)
    found = assimilate(problem.system(method), problem.rows)
    assert found.windows[0].converged
    assert_allclose(found.mean[-1], problem.solution(15)[0], atol=1e-4)


@each
def test_a_trial_step_that_overflows_is_shortened(minimizer, monkeypatch):
    points, at = [], Cost.at
    monkeypatch.setattr(
        Cost, "at", lambda *given, **named: points.append(at(*given, **named)) or points[-1]
    )
    # Twelve squarings: a start much above 1 overflows, and each first step goes far beyond it.
    system = walk(
        model={"kind": "equations", "map": {"x": "x * x"}},
        prior={"mean": 0.998, "variance": 1},
        method=four(12, minimizer=minimizer),
    )
    found = assimilate(system, [{"time": 12, "value": 20}])
    assert None in points
    best = minimize_scalar(
        lambda end: (end ** (1 / 4096) - 0.998) ** 2 + (end - 20) ** 2, bounds=(1, 40)
    )
    assert found.mean.item() == pytest.approx(best.x, rel=1e-5)
    assert found.windows[0].converged


@pytest.mark.parametrize(
    "minimizer",
    [
        {"kind": "lbfgs", "iterations": 2},
        {"kind": "polak_ribiere", "iterations": 2},
        {"kind": "incremental", "outer_loops": 1, "inner_iterations": 2},
    ],
    ids=str,
)
def test_stopping_short_is_a_finding(minimizer):
    problem = RandomProblem(0, "step")
    method = four(20, constraint="weak", minimizer=minimizer)
    found = assimilate(problem.system(method), problem.rows)
    (window,) = found.windows
    assert (window.iterations, window.converged) == (2, False)
    assert sum(dict(window.cost).values()) < window.initial_cost
    assert "not_converged" in [finding.code for finding in found.findings]


def test_one_outer_loop_is_the_linearised_analysis():
    system = walk(
        prior={"mean": 2, "variance": 1},
        sensors=[{"kind": "expression", "name": "square", "expression": "level**2", "variance": 1}],
        method={"kind": "3dvar", "minimizer": {"kind": "incremental", "outer_loops": 1}},
    )
    assert assimilate(system, [{"time": 0, "value": 6}]).mean.item() == pytest.approx(2 + 8 / 17)


@pytest.mark.parametrize("minimizer", [None, {"kind": "lbfgs"}], ids=str)
def test_a_parameter_rests_on_its_limit_and_can_leave_it_again(minimizer):
    system = walk(
        model={"kind": "equations", "map": {"x": "x + rate"}, "parameters": {"rate": 0}},
        estimate={"rate": {"variance": 1, "upper": 0.5}},
        method=four(1, minimizer=minimizer),
    )
    found = assimilate(system, [{"time": 1, "value": 6}, {"time": 2, "value": 0.75}])
    # At the limit the start takes half of what is left. Later each takes a third of -3.
    assert found.mean[:, 0] == pytest.approx([3.25, 1.75], abs=1e-3)
    assert found.estimates["rate"].mean[:, 0] == pytest.approx([0.5, -0.5], abs=1e-3)
    assert all(window.converged for window in found.windows)


def test_growing_the_window_escapes_a_false_minimum():
    steps = np.arange(10, 2001, 10)
    rows = [{"time": step / 100, "value": np.cos(2.5 * step / 100)} for step in steps]

    def fitted(grow):
        system = walk(
            model={"kind": "oscillator", "parameters": {"theta1": -2, "theta2": 0}},
            prior={"mean": [1, 0], "variance": 1e-4},
            sensors=[{"kind": "direct", "variables": ["position"], "variance": 0.01}],
            estimate={"theta1": {"variance": 9}},
            method=four(2000, grow_window=grow),
        )
        return assimilate(system, rows).estimates["theta1"].mean[-1, 0]

    assert fitted(True) == pytest.approx(-6.25, abs=1e-3)
    assert abs(fitted(False) + 6.25) > 1


def test_a_background_that_has_no_logarithm_is_brought_back():
    sensors = [{"kind": "direct", "variance": 0.01, "transform": "log"}]
    system = walk(prior={"mean": -1, "variance": 4}, sensors=sensors, method={"kind": "3dvar"})
    best = minimize_scalar(lambda x: (x + 1) ** 2 / 4 + np.log(x / 2) ** 2 / 0.01, bounds=(1, 3))
    assert assimilate(system, [{"time": 1, "value": 2}]).mean.item() == pytest.approx(best.x, 1e-4)


@pytest.mark.parametrize("distance", [0.5, 8])
def test_whole_gauss_newton_steps_are_those_that_scipys_trust_region_takes(distance, monkeypatch):
    """From the greater distance the first step is too long, and is left to SciPy."""
    prior = {"mean": [1, 2, 20], "variance": 1}
    system = walk(model={"kind": "lorenz63"}, prior=prior, method=four(10))
    rows = [{"time": 0.1, "sensor": "y", "value": 3 + distance}]
    found = assimilate(system, rows)
    monkeypatch.setattr(minimizers, "_whole_steps", lambda cost, start, spec: (start, 0, False))
    expected = assimilate(system, rows)
    assert_allclose(found.mean, expected.mean, rtol=1e-10)
    assert found.windows[0].iterations == expected.windows[0].iterations > 1


def test_many_controls_reach_the_same_minimum_in_fewer_iterations_from_the_first_hessian():
    rng = np.random.default_rng(0)
    mean = rng.normal(2, 3, 120)
    rows = everywhere([mean + rng.normal(size=120)], [0.05])
    rows = [row | {"variance": 10 ** rng.uniform(-3, 0)} for row in rows]

    def fitted(**minimizer):
        model, prior = {"kind": "lorenz96", "size": 120}, {"mean": mean.tolist(), "variance": 1}
        return assimilate(walk(model=model, prior=prior, method=four(1, minimizer=minimizer)), rows)

    found, exact = fitted(kind="incremental"), fitted(kind="trust_region", tolerance=1e-12)
    assert_allclose([found.mean, found.sd], [exact.mean, exact.sd], atol=1e-4)
    plain = fitted(kind="incremental", inner_iterations=500)
    assert found.windows[0].iterations < plain.windows[0].iterations / 2


def test_the_trust_region_refuses_a_jacobian_that_is_too_large(monkeypatch):
    monkeypatch.setattr("da_engine.methods.variational.window.MAX_JACOBIAN", 1)
    system = walk(method=four(2, minimizer={"kind": "trust_region"}))
    with pytest.raises(InputError, match="controls times observations"):
        assimilate(system, [{"time": 1, "value": 1}, {"time": 2, "value": 1}])
