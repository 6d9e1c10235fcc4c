from copy import deepcopy

import numpy as np
import pytest

from da_engine import assimilate, run_experiment
from da_engine.methods.localization import taper
from da_engine.numerics.moments import centred
from da_engine.workflows.cycling import resume
from tests.support.api import row
from tests.support.conditioning import RandomProblem
from tests.support.engine import plan_of, walk
from tests.support.smoothing import conditioned, course, smooth
from tests.support.windows import everywhere

SIZE, MEMBERS, STEPS = 12, 8, (1, 3)
VALUES = np.random.default_rng(0).normal(3, 1, (len(STEPS), SIZE))
ROWS = everywhere(VALUES, 0.05 * np.array(STEPS))


def ring(**method):
    return {
        "model": {"kind": "lorenz96", "size": SIZE, "dt": 0.05},
        "prior": {"mean": np.linspace(1, 4, SIZE).tolist(), "variance": 0.5},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": {"members": MEMBERS, "window": 3} | method,
    }


def start_of(system):
    """The prior members, a run through the window, and the perturbations of the observations."""
    method = resume(plan_of(system))
    rng = deepcopy(method.rng)
    rng.integers(2**63)

    def run(E):
        course = [E.copy()]
        for step in range(3):
            course.append(course[-1].copy())
            method.system.advance(course[-1], step, 1)
        return np.array(course), np.hstack([course[step] for step in STEPS])

    return method.belief.members, run, centred(rng, MEMBERS, VALUES.size)


def moments(trajectories):
    return np.array([trajectories.mean(axis=1), trajectories.var(axis=1, ddof=1)])


@pytest.mark.parametrize("update", ["stochastic", "square_root"])
@pytest.mark.parametrize("radius", [None, 4])
def test_each_variable_gets_the_textbook_gain_of_the_whole_window(update, radius):
    local = {"localization": {"radius": radius}} if radius else {}
    system = ring(kind="enks", update=update, **local)
    E, run, noise = start_of(system)
    X, Y = run(E)
    expected = np.empty((2, 4, SIZE))
    for i in range(SIZE):
        apart = np.tile(np.minimum((np.arange(SIZE) - i) % SIZE, (i - np.arange(SIZE)) % SIZE), 2)
        rho = taper("gaspari_cohn", apart / radius) if radius else np.ones(len(apart))
        near, x = rho > 0, X[:, :, i]
        C = np.cov(np.vstack([x, Y.T[near]]))
        K = C[:4, 4:] @ np.linalg.inv(C[4:, 4:] + np.diag(1 / rho[near]))
        x = x + K @ ((VALUES.ravel() - Y)[:, near] + noise[:, near] / np.sqrt(rho[near])).T
        expected[:, :, i] = moments(x)
        if update == "square_root":
            expected[1, :, i] = np.diag(C[:4, :4] - K @ C[4:, :4])
    assert course(smooth(system, ROWS)[1]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("iterations", "length", "decay"), [(1, 1, 1), (4, 0.6, 0.8)])
def test_the_stochastic_iteration_is_that_of_evensen_and_others(iterations, length, decay):
    system = ring(kind="ienks", iterations=iterations, step_length=length, step_decay=decay)
    E, run, noise = start_of(system)
    centre = (np.eye(MEMBERS) - 1 / MEMBERS) / np.sqrt(MEMBERS - 1)
    W = np.zeros((MEMBERS, MEMBERS))
    for iteration in range(iterations):
        Y = run(E + (centre @ W).T @ E)[1].T
        S = Y @ centre @ np.linalg.inv(np.eye(MEMBERS) + W @ centre)
        D = S @ W + (VALUES.ravel() + noise).T - Y
        W -= length * decay**iteration * (W - S.T @ np.linalg.solve(S @ S.T + np.eye(len(S)), D))
    expected = moments(run(E + (centre @ W).T @ E)[0])
    assert course(smooth(system, ROWS)[1]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("update", ["stochastic", "square_root"])
@pytest.mark.parametrize("members", [3, 20, 90])
def test_on_a_linear_model_iterating_changes_nothing(update, members):
    problem, method = RandomProblem(1, "step"), {"members": members, "update": update, "window": 6}
    once, often = (
        smooth(problem.system(method | {"kind": kind}), problem.rows)[1]
        for kind in ("enks", "ienks")
    )
    assert course(often) == pytest.approx(course(once), abs=1e-9)
    assert often.log_likelihood == pytest.approx(once.log_likelihood)


@pytest.mark.parametrize("kind", ["enks", "ienks"])
def test_a_large_stochastic_ensemble_approaches_dense_conditioning(kind):
    problem = RandomProblem(2, "step", (0, 2, 5))
    record = smooth(problem.system({"kind": kind, "members": 10_000}), problem.rows)[1]
    (mean, variance), known = course(record), conditioned(problem, 5)
    assert mean == pytest.approx(known[0], abs=1e-9)
    assert variance == pytest.approx(known[1], rel=4 * np.sqrt(2 / 10_000))


@pytest.mark.parametrize("update", ["stochastic", "square_root"])
def test_iterations_reach_a_sharp_observation_that_one_analysis_misses(update):
    sensors = [{"kind": "expression", "name": "y", "expression": "exp(level)", "variance": 1e-6}]

    def level(kind):
        method = {"kind": kind, "members": 50, "update": update}
        return assimilate(walk(sensors=sensors, method=method), [row(1, "y", np.exp(1.5))])

    assert abs(level("enks").mean[0, 0] - 1.5) > 0.01
    assert level("ienks").mean[0, 0] == pytest.approx(1.5, abs=1e-4)
    assert level("ienks").sd[0, 0] == pytest.approx(1e-3 / np.exp(1.5), rel=0.3)


def test_a_step_that_blows_up_is_shortened():
    sensors = [{"kind": "expression", "name": "y", "expression": "log(level)", "variance": 1e-6}]
    method = {"kind": "ienks", "members": 10, "update": "square_root", "iterations": 30}
    system = walk(prior={"mean": 4, "variance": 0.25}, sensors=sensors, method=method)
    # The first full step would end near -4, where there is no logarithm.
    result = assimilate(system, [row(1, "y", np.log(0.5))])
    assert result.mean[0, 0] == pytest.approx(0.5, abs=0.01)


def test_iterations_that_run_away_are_reported():
    sensors = [{"kind": "expression", "name": "y", "expression": "tanh(level)", "variance": 1e-8}]

    def codes(**more):
        method = {"kind": "ienks", "members": 10, "update": "square_root", "iterations": 2} | more
        system = walk(prior={"mean": 1.5, "variance": 1e-3}, sensors=sensors, method=method)
        return {finding.code for finding in assimilate(system, [row(1, "y", 0)]).findings}

    assert "iterations_diverged" in codes()
    assert "iterations_diverged" not in codes(step_length=0.2)


@pytest.mark.parametrize("kind", ["enks", "ienks"])
def test_inflation_and_rotation_act_on_the_end_of_a_window_alone(kind):
    plain, before = smooth(ring(kind=kind), ROWS)
    turned, after = smooth(ring(kind=kind, inflation={"factor": 2}, rotate=True), ROWS)
    expected = course(before)
    expected[1, -1] *= 4
    assert course(after) == pytest.approx(expected)
    first, second = (method.belief.members[:, 0] for method in (plain, turned))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.99


def test_localisation_lets_ten_members_follow_lorenz96():
    method = {"kind": "enks", "members": 10, "window": 2, "update": "square_root"}
    method |= {"inflation": {"factor": 1.08}}
    twin = {
        "model": {"kind": "lorenz96", "size": 40, "dt": 0.05},
        "prior": {"variance": 0.1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "truth": {"spin_up": 500, "steps": 300},
        "burn_in": 100,
        "runs": [
            {"name": "global", "method": method},
            {"name": "local", "method": method | {"localization": {"radius": 14}}},
        ],
    }
    whole, local = run_experiment(twin).runs
    assert local.scores.analysis_rmse < 0.3
    assert whole.diverged
