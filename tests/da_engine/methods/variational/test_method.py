import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import BlowUp, assimilate, run_experiment
from da_engine.workflows.cycling import checkpoint_of, cycle, resume
from tests.support.conditioning import RandomProblem, condition
from tests.support.engine import outlook, plan_of, run, walk
from tests.support.windows import LYNX_HARE, admitted, everywhere, four

CARRIED = {"kind": "carried"}


def constraint(every):
    return {"constraint": "weak" if every else "strong"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("every", [None, "step", "analysis"])
@pytest.mark.parametrize("options", [{"window": 20}, {"window": 3, "background": CARRIED}])
def test_4dvar_is_gaussian_conditioning(seed, every, options):
    problem = RandomProblem(seed, every)
    found = assimilate(problem.system(four(**options, **constraint(every))), problem.rows)
    mean, P, density = problem.solution(15)
    assert_allclose(found.mean[-1], mean, atol=1e-10)
    assert_allclose(found.sd[-1], np.sqrt(np.diag(P)), rtol=1e-9)
    assert found.log_likelihood == pytest.approx(density, rel=1e-10)
    assert all(window.converged for window in found.windows)


@pytest.mark.parametrize("every", [None, "step", "analysis"])
def test_3dvar_that_carries_its_covariance_is_the_kalman_filter(every):
    problem = RandomProblem(0, every)
    ours = assimilate(problem.system({"kind": "3dvar", "background": CARRIED}), problem.rows)
    theirs = assimilate(problem.system({"kind": "kf"}), problem.rows)
    for name in ("mean", "sd", "innovations", "log_likelihood"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10)


@pytest.mark.parametrize("every", ["step", "analysis"])
def test_a_weak_constraint_and_the_exact_combined_error_start_alike(every):
    problem, starts = RandomProblem(1, every), []
    for options in ({"constraint": "weak"}, {"observation_error": "combined"}, {}):
        plan = plan_of(problem.system(four(20, **options)))
        record = cycle(resume(plan), admitted(plan, problem.rows), ["initial"])
        start = record.track("initial")
        starts.append([*start.mean[0], *start.variance[0], record.log_likelihood])
    assert_allclose(starts[0], starts[1], atol=1e-10)
    assert not np.allclose(starts[0], starts[2], atol=0.01)


def test_3dvar_is_optimal_interpolation_with_the_prior_at_step_0_and_b_afterwards():
    rng, M, B = np.random.default_rng(0), np.array([[0.9, 0.4], [-0.3, 1]]), [[2, 0.5], [0.5, 1]]
    values, steps = rng.normal(size=(3, 2)), [0, 1, 4]
    system = walk(
        model={"kind": "linear", "matrix": M.tolist()},
        method={"kind": "3dvar", "background": {"kind": "fixed", "covariance": B}},
    )
    found, x = assimilate(system, everywhere(values, steps)), np.zeros(2)
    for row, (gap, P) in enumerate([(0, np.eye(2)), (1, np.array(B)), (3, np.array(B))]):
        x = np.linalg.matrix_power(M, gap) @ x
        x, A, _ = condition(x, P, np.eye(2), np.eye(2), values[row])
        assert_allclose([found.mean[row], found.sd[row] ** 2], [x, A.diagonal()])


def test_a_window_after_a_gap_starts_from_its_own_edge():
    system = walk(model={"kind": "linear", "matrix": [[0.5]]}, method=four(3))
    found = assimilate(system, everywhere([[1], [2]], [0, 8]))
    assert [(window.start, window.last) for window in found.windows] == [(0, 0), (6, 8)]
    background, variance = 0.5 * 0.5**8, 0.5**4
    assert found.mean[1, 0] == pytest.approx(background + (2 - background) / (1 + 1 / variance))


def test_windows_hold_their_ends_and_the_first_holds_step_0():
    spec = plan_of(walk(method=four(3))).spec.method
    assert spec.cycle_of(np.arange(-1, 8)).tolist() == [-1, 0, 0, 0, 0, 1, 1, 1, 2]
    assert [spec.start_of(step) for step in (0, 3, 4, 7)] == [0, 0, 3, 6]


@pytest.mark.parametrize(
    ("size", "method"),
    [
        (6, {"kind": "3dvar", "background": {"kind": "climatological", "steps": 200}}),
        (6, four(2, grow_window=True)),
        (6, four(2, constraint="weak", background=CARRIED)),
        (6, four(2, observation_error="estimated")),
        (6, four(2, observation_error="estimated_full")),
        (6, four(2, observation_error="combined")),
        (1001, four(2, observation_error="combined_diagonal", samples=3)),
    ],
)
def test_cycles_give_the_same_bits_in_one_call_or_through_checkpoints(size, method):
    steps = np.arange(1, 27 if size < 100 else 5)
    values = np.random.default_rng(0).normal(2, 2, (len(steps), size))
    system = walk(
        model={"kind": "lorenz96", "size": size},
        model_error={"variance": 0.01},
        bias=[{"name": "b", "enters": "sensor", "shape": "uniform", "variance": 0.1}],
        method=method,
    )
    plan = plan_of(system)
    rows, whole = admitted(plan, everywhere(values, 0.05 * steps)), resume(plan)
    record, checkpoint, reports = cycle(whole, rows), None, []
    for first in steps[::2]:
        part = resume(plan, checkpoint)
        reports += cycle(part, rows[(rows.step >= first) & (rows.step < first + 2)]).windows
        checkpoint = checkpoint_of(part)
    assert reports == record.windows
    assert checkpoint.arrays.keys() == whole.save().keys()
    for name, array in whole.save().items():
        assert array.dtype != object
        assert_array_equal(checkpoint.arrays[name], array)


@pytest.mark.parametrize("error", ["given", "combined", "combined_diagonal"])
@pytest.mark.parametrize("grow", [False, True])
def test_a_rejected_observation_is_as_if_it_had_not_come(error, grow):
    system = walk(
        model_error={"variance": 0.5},
        quality_control={"max_sigma": 4},
        method=four(4, observation_error=error, grow_window=grow),
    )
    good = [{"time": time, "value": value} for time, value in [(2, 1.0), (3, 0.5), (4, 2.0)]]
    wild = [{"time": 1, "value": 1e6}, {"time": 3.1, "value": -50}]
    clean, spoilt = assimilate(system, good), assimilate(system, good + wild)
    assert spoilt.statuses == ["assimilated"] * 3 + ["rejected"] * 2
    assert_allclose([spoilt.mean[1:], spoilt.sd[1:]], [clean.mean, clean.sd])
    assert spoilt.log_likelihood == pytest.approx(clean.log_likelihood)


def test_a_window_with_nothing_left_keeps_its_background():
    system = walk(quality_control={"max_sigma": 4}, method=four(4))
    found = assimilate(system, [{"time": 2, "value": 100}])
    assert (found.mean.item(), found.sd.item(), found.windows) == (0, 1, [])


def test_a_state_that_is_known_stays_as_it_is():
    found = assimilate(
        walk(prior={"mean": 3, "variance": 0}, method=four(4)), [{"time": 2, "value": 1}]
    )
    assert (found.mean.item(), found.sd.item(), found.windows[0].converged) == (3, 0, True)


def test_the_costs_are_those_of_the_scalar_formula():
    (window,) = assimilate(walk(method={"kind": "3dvar"}), [{"time": 1, "value": 4}]).windows
    assert window.initial_cost == 8
    assert dict(window.cost) == pytest.approx(
        {"background": 2, "model_error": 0, "observations": 2}
    )


def test_analyses_are_clipped_to_the_bounds():
    system = walk(bounds={"level": {"lower": 0}}, method=four(2))
    found = assimilate(system, [{"time": 1, "value": -4}, {"time": 3, "value": 2}])
    assert found.mean[:, 0] == pytest.approx([0, 1])


def test_a_forecast_goes_on_from_the_posterior():
    system = walk(model_error={"variance": 1}, method=four(5, constraint="weak"))
    report = outlook(system, [{"time": 1, "value": 3}], steps=2).report
    assert_allclose(report[:, :2, 0], [[2, np.sqrt(5 / 3)], [2, np.sqrt(8 / 3)]])


def test_a_background_that_overflows_is_reported_with_its_step():
    model = {"kind": "linear", "matrix": [[1e100]]}
    system = walk(model=model, prior={"mean": 1, "variance": 1}, method=four(9))
    with pytest.raises(BlowUp) as raised:
        run(system, [{"time": 8, "value": 0}])
    assert raised.value.step == 4


def test_a_sensor_that_has_no_value_at_the_background_is_named():
    sensors = [{"kind": "expression", "name": "root", "expression": "sqrt(level)", "variance": 1}]
    system = walk(prior={"mean": -1, "variance": 1}, sensors=sensors, method=four(2))
    with pytest.raises(BlowUp, match="'root' has no value at step 1"):
        run(system, [{"time": 1, "value": 1}])


def test_a_long_minimisation_can_be_cancelled():
    plan, calls = plan_of(LYNX_HARE), []

    def progress(step):
        calls.append(step)
        if len(calls) == 3:
            raise KeyboardInterrupt

    rows = admitted(plan, [{"time": 1910, "sensor": "hare", "value": 70}])
    with pytest.raises(KeyboardInterrupt):
        cycle(resume(plan), rows, progress=progress)
    assert calls == [0, 0, 0]


def test_the_pelts_give_the_published_parameters(data):
    table = np.loadtxt(data / "hudson-bay-lynx-hare.csv", delimiter=",", skiprows=3)
    rows = [
        {"time": year, "sensor": name, "value": value}
        for year, *pelts in table
        for name, value in zip(("lynx", "hare"), pelts, strict=True)
    ]
    estimates = [series.mean[-1, 0] for series in assimilate(LYNX_HARE, rows).estimates.values()]
    assert estimates == pytest.approx([0.540, 0.0272, 0.796, 0.0237], rel=0.01)


def test_every_step_of_a_twin_is_scored_once():
    # The model forgets at once, and the prior is certain: the errors are those of the truth's path.
    body = walk(
        model={"kind": "linear", "matrix": [[0.5]]},
        prior={"mean": 0, "variance": 0},
        method=four(4),
        truth={"initial": [1], "steps": 14, "observe_every": 3},
        forecast_steps=2,
    )
    scores, path = run_experiment(body).runs[0].scores, 0.5 ** np.arange(17)
    for score, steps in [
        (scores.trajectory_rmse, range(15)),
        (scores.initial_rmse, [0, 4, 8]),
        (scores.forecast_rmse, [15, 16]),
    ]:
        assert score == pytest.approx(np.sqrt(np.mean(path[steps] ** 2)))


def test_a_large_state_needs_no_matrix_and_has_no_sd():
    n, rng = 4000, np.random.default_rng(0)
    prior = {"mean": 0, "variance": 1, "correlation": {"kind": "soar", "length": 0.3}}
    plan = plan_of(walk(model={"kind": "advection", "size": n}, prior=prior, method=four(1)))
    y = rng.normal(size=n)
    rows = admitted(plan, everywhere([y], [0]))
    tracemalloc.start()
    record = cycle(resume(plan), rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 2
    z = 400 / np.pi * np.sin(np.pi * np.arange(n) / n) / 0.3
    power = np.fft.fft((1 + z) * np.exp(-z)).real
    analysis = record.track("analysis")
    assert_allclose(
        analysis.mean[0], np.fft.ifft(np.fft.fft(y) * power / (power + 1)).real, atol=1e-5
    )
    assert np.isnan(analysis.variance).all()


@pytest.mark.parametrize(("B", "is_lost"), [(0.3, False), (1e-4, True)])
def test_a_large_run_that_loses_the_truth_says_so_without_a_spread(B, is_lost):
    body = walk(
        model={"kind": "lorenz96", "size": 1001},
        prior={"variance": 1},
        method={"kind": "3dvar", "background": {"kind": "fixed", "variance": B}, "samples": 2},
        truth={"steps": 100, "spin_up": 100, "initial_variance": 1},
    )
    (result,) = run_experiment(body).runs
    assert (result.diverged, result.scores.analysis_spread) == (is_lost, None)
