"""What holds for every smoother."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.linalg import toeplitz

from da_engine import assimilate, run_experiment
from da_engine.core.errors import InputError
from da_engine.plan.screening import Verdict
from tests.support.api import row
from tests.support.conditioning import RandomProblem, condition
from tests.support.engine import plan_of, walk
from tests.support.smoothing import conditioned, course, smooth

ROOT = {"members": 80, "update": "square_root"}
EXACT = [{"kind": "ks"}, {"kind": "enks"} | ROOT, {"kind": "ienks"} | ROOT]
ALL = [*EXACT, {"kind": "enks", "members": 12}, {"kind": "ienks", "members": 12}]


def name(method):
    return f"{method['kind']}-{method.get('update', '')}"


@pytest.mark.parametrize("method", EXACT, ids=name)
@pytest.mark.parametrize("every", [None, "step", "analysis"])
@pytest.mark.parametrize("steps", [(0, 1, 2, 6, 7, 15), (3, 4, 12)])
def test_a_linear_record_is_smoothed_as_dense_conditioning_would(method, every, steps):
    problem = RandomProblem(len(steps), every, steps)
    _, record = smooth(problem.system(method), problem.rows)
    mean, variance, density = conditioned(problem, steps[-1])
    assert course(record) == pytest.approx(np.array([mean, variance]), abs=1e-10)
    assert record.log_likelihood == pytest.approx(density, abs=1e-10)
    residuals = [value - problem.H[number] @ mean[step] for step, number, value in problem.seen]
    assert record.fits.residual == pytest.approx(residuals, abs=1e-10)


@pytest.mark.parametrize("method", EXACT, ids=name)
@pytest.mark.parametrize("window", [1, 4, 7])
def test_each_step_is_conditioned_on_the_values_up_to_the_end_of_its_window(method, window):
    steps = {0, 1, 2, 6, 7, 15}
    if method["kind"] != "ks":
        # After a window's last observation, an ensemble's noise is sampled as in any forecast.
        steps |= {*range(0, 15, window)}
    problem = RandomProblem(window, "step", sorted(steps))
    _, record = smooth(problem.system(method | {"window": window}), problem.rows)
    means, variances = course(record)
    for step in range(16):
        mean, variance, density = conditioned(problem, max(-(-step // window), 1) * window)
        assert means[step] == pytest.approx(mean[step], abs=1e-10)
        assert variances[step] == pytest.approx(variance[step], abs=1e-10)
    assert record.log_likelihood == pytest.approx(density, abs=1e-10)
    initial = record.track("initial")
    for step, found in zip(initial.step, initial.mean, strict=True):
        assert found == pytest.approx(conditioned(problem, step + window)[0][step], abs=1e-10)


@pytest.mark.parametrize("method", EXACT, ids=name)
def test_singular_covariances_and_a_singular_model_do_no_harm(method):
    problem = RandomProblem(3, "step")
    problem.M[1] = problem.M[:, 2] = 0
    problem.P, problem.Q = np.outer(*2 * [[1.0, 0, -2, 1]]), np.diag([0, 0, 0, 0.5])
    _, record = smooth(problem.system(method), problem.rows)
    assert course(record) == pytest.approx(np.array(conditioned(problem, 15)[:2]), abs=1e-7)


@pytest.mark.parametrize("method", ALL, ids=name)
def test_a_state_that_is_known_exactly_stays_as_it_is(method):
    system = walk(prior={"mean": 0.1, "variance": 0}, method=method)
    mean, variance = course(smooth(system, [row(2, "level", 5)])[1])
    assert (mean, variance) == (pytest.approx(0.1), pytest.approx(0))


@pytest.mark.parametrize("method", EXACT, ids=name)
def test_a_bias_is_smoothed_with_the_state(method):
    bias = [{"name": "drift", "enters": "state", "variance": 1}]
    rows = [row(1, "level", 1), row(3, "level", 4)]
    mean, _ = course(smooth(walk(bias=bias, method=method), rows)[1])
    H = np.array([[1, 1], [1, 3]])
    start, drift = np.linalg.solve(H.T @ H + np.eye(2), H.T @ [1, 4])
    assert mean == pytest.approx(np.array([[start + k * drift, drift] for k in range(4)]))


@pytest.mark.parametrize("method", EXACT, ids=name)
def test_model_error_with_memory_is_smoothed_as_dense_conditioning_would(method):
    error = {"variance": 0.5, "memory": {"kind": "exponential", "timescale": 3}}
    steps, values = [2, 5, 6, 9], [1, 4, 3, -2]
    rows = [row(step, "level", value) for step, value in zip(steps, values, strict=True)]
    _, record = smooth(walk(model_error=error, method=method), rows)
    sums = np.tri(10, 9, -1)
    P = 1 + sums @ (0.5 * toeplitz(np.exp(-np.arange(9) / 3))) @ sums.T
    mean, P, density = condition(np.zeros(10), P, np.eye(10)[steps], np.eye(4), values)
    assert course(record)[:, :, 0] == pytest.approx(np.array([mean, np.diag(P)]), abs=1e-10)
    assert record.log_likelihood == pytest.approx(density, abs=1e-10)


def busy(method):
    """Every part of a method's state has something to remember."""
    more = {"inflation": {"factor": 1.05}}
    if method["kind"] != "ks":
        inflation = {"adaptive": True, "rtps": 0.3, "rtpp": 0.1, "additive_relative": 0.01}
        more = {"inflation": inflation, "rotate": True}
    system = {
        "model": {"kind": "lorenz63"},
        "prior": {"mean": [1, 2, 20], "variance": 1},
        "model_error": {"variance": 0.01},
        "sensors": [{"kind": "direct", "variance": 4}],
        "estimate": {"rho": {"variance": 1, "noise_variance": 0.01, "every": "analysis"}},
        "method": method | more | {"window": 5},
    }
    steps = np.array([0, 2, 5, 6, 9, 22, 25])
    values = np.random.default_rng(0).normal([2, 3, 16], 1, (len(steps), 3))
    return system, [
        row(step / 100, sensor, value)
        for step, three in zip(steps, values, strict=True)
        for sensor, value in zip("xyz", three, strict=True)
    ]


@pytest.mark.parametrize("method", ALL, ids=name)
def test_windows_give_the_same_bits_in_one_call_or_in_several(method):
    system, rows = busy(method)
    whole, checkpoint, parts = assimilate(system, rows), None, []
    for part in (rows[:9], rows[9:15], rows[15:]):
        parts.append(assimilate(system, part, checkpoint))
        checkpoint = parts[-1].checkpoint
    assert np.array_equal(whole.mean, np.vstack([part.mean for part in parts]))
    assert np.array_equal(whole.sd, np.vstack([part.sd for part in parts]))
    for key, array in whole.checkpoint.arrays.items():
        np.testing.assert_equal(array, checkpoint.arrays[key])


@pytest.mark.parametrize("method", ALL, ids=name)
def test_what_is_recorded_does_not_change_what_is_carried(method):
    (watched, full), (blind, empty) = smooth(*busy(method)), smooth(*busy(method), roles=())
    assert np.array_equal(watched.belief.states, blind.belief.states)
    assert full.log_likelihood == empty.log_likelihood


@pytest.mark.parametrize("method", EXACT, ids=name)
@pytest.mark.parametrize(
    ("action", "verdict", "expected"),
    [("reject", Verdict.FAR_FROM_BACKGROUND, 1), ("downweight", Verdict.DOWNWEIGHTED, None)],
)
def test_a_wild_value_is_rejected_or_given_less_weight(method, action, verdict, expected):
    system = walk(method=method, quality_control={"max_sigma": 3, "action": action})
    _, record = smooth(system, [row(1, "level", 60), row(2, "level", 2)])
    assert record.fits.verdict.tolist() == [verdict, Verdict.USED]
    weight = 1 / (20**2 - 1)
    expected = expected or (2 + 60 * weight) / (2 + weight)
    assert course(record)[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", ALL, ids=name)
def test_a_window_in_which_nothing_passes_is_a_free_run(method):
    system = walk(method=method, quality_control={"max_sigma": 3})
    _, record = smooth(system, [row(2, "level", 60)])
    mean, variance = course(record)
    assert (mean, variance) == (pytest.approx(0, abs=1e-12), pytest.approx(1))
    assert record.log_likelihood == 0


@pytest.mark.parametrize("method", ALL, ids=name)
def test_bounds_hold_at_every_step(method):
    system = walk(method=method, model_error={"variance": 0.1})
    rows = [row(1, "level", -3), row(4, "level", -9)]
    assert course(smooth(system, rows)[1])[0].max() < -1
    assert course(smooth(system | {"bounds": {"level": {"lower": -1}}}, rows)[1])[0].min() >= -1


@pytest.mark.parametrize("method", EXACT, ids=name)
def test_inputs_drive_the_model_inside_a_window(method):
    model = {"kind": "equations", "map": {"level": "level + rain"}, "inputs": {"rain": 0}}
    rows = [row(1, "rain", 2), row(2, "rain", 0), row(3, "level", 4)]
    mean, _ = course(smooth(walk(model=model, method=method), rows)[1])
    assert mean.ravel() == pytest.approx([1, 1, 3, 3])


@pytest.mark.parametrize("method", [*EXACT, {"kind": "enks", "members": 300}], ids=name)
def test_in_a_twin_the_spread_is_honest_and_the_trajectory_beats_the_filter(method):
    error = {"variance": 0.01}
    twin = walk(method=None, model={"kind": "linear", "matrix": [[0.8]]}, model_error=error) | {
        "sensors": [{"kind": "direct", "variance": 1e-4}],
        "truth": {"initial": [0], "steps": 1200, "observe_every": 2, "model_error": error},
        "runs": [
            {"name": "smoother", "method": method | {"window": 20}},
            {"name": "filter", "method": {"kind": "kf"}},
        ],
        "burn_in": 20,
    }
    smoother, kf = (run.scores for run in run_experiment(twin).runs)
    # 600 unobserved steps make up the error, whose mean square so has a relative sd of 0.06.
    assert smoother.mse_over_variance == pytest.approx(1, abs=0.2)
    assert smoother.trajectory_rmse / kf.trajectory_rmse == pytest.approx(1.64**-0.5, abs=0.06)
    assert smoother.initial_rmse is not None


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        ({"kind": "ks", "members": 5}, "members"),
        ({"kind": "ks", "inflation": {"rtps": 0.5}}, "only factor"),
        ({"kind": "ks", "inflation": {"factor": 0.9}}, "at least 1"),
        ({"kind": "enks"}, "members: is required"),
        ({"kind": "enks", "members": 5, "iterations": 2}, "iterations"),
        ({"kind": "enks", "members": 5, "rotate": True}, "between windows"),
        ({"kind": "enks", "members": 5, "localization": {"radius": 1}}, "grid"),
        ({"kind": "ienks", "members": 5, "localization": {"radius": 1}}, "localization"),
        ({"kind": "ienks", "members": 5, "iterations": 1, "step_decay": 0.5}, "no effect"),
    ],
)
def test_an_option_that_cannot_work_is_refused(method, complaint):
    with pytest.raises((InputError, ValidationError), match=complaint):
        plan_of(walk(method=method))
