import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from da_engine import assimilate
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Layout
from da_engine.plan.admission import admit
from da_engine.plan.twin import Twin
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.observations import Observation
from da_engine.state.system import System
from da_engine.workflows.analyse import analyse_forecast
from da_engine.workflows.experiment.truth import run_truth
from tests.support.conditioning import condition
from tests.support.engine import outlook, plan_of, walk

TIMESCALE = "model_error.memory.timescale"
EXPONENTIAL = {"kind": "exponential", "timescale": 2.5}
OSCILLATING = {"kind": "oscillating", "decay": 0.8, "frequency": 0.15}
MEMORIES = {
    "exponential": (EXPONENTIAL, lambda lag: np.exp(-lag / 2.5)),
    "oscillating": (OSCILLATING, lambda lag: 0.8**lag * np.cos(0.3 * np.pi * lag)),
    "white": ({"kind": "exponential", "timescale": 0}, lambda lag: 1.0 * (lag == 0)),
    "constant": ({"kind": "oscillating", "decay": 1, "frequency": 0}, lambda lag: 1.0 + 0 * lag),
}
M, Q = np.array([[0.8, 0.3], [-0.2, 0.9]]), np.array([[0.5, 0.2], [0.2, 0.3]])
STEPS, VALUES = [1, 2, 5, 6, 7, 11], [0.3, -0.4, 1.2, 2.0, 1.1, -0.7]
ROWS = [{"time": step, "value": value} for step, value in zip(STEPS, VALUES, strict=True)]
WEAK = {"kind": "4dvar", "constraint": "weak", "window": 4, "background": {"kind": "carried"}}


def pair(memory, method, **fields):
    return {
        "model": {"kind": "linear", "matrix": M.tolist()},
        "prior": {"mean": [1, -1], "variance": 2},
        "model_error": {"covariance": Q.tolist(), "memory": memory},
        "sensors": [{"kind": "direct", "variables": [0], "variance": 0.1}],
        "method": method,
    } | fields


def conditioned(correlation, at):
    """From the start and all errors at once, whose covariance is a Kronecker product."""
    maps = [np.eye(2, 2 * at + 2)]
    for step in range(1, at + 1):
        maps.append(M @ maps[-1] + np.eye(2, 2 * at + 2, 2 * step))
    D = block_diag(2 * np.eye(2), np.kron(toeplitz(correlation(np.arange(at))), Q))
    H, mean = np.array([maps[step][0] for step in STEPS]), np.append([1, -1], np.zeros(2 * at))
    mean, P, density = condition(mean, D, H, 0.1 * np.eye(len(H)), np.array(VALUES))
    return maps[at] @ mean, np.sqrt(np.diag(maps[at] @ P @ maps[at].T)), density


@pytest.mark.parametrize("name", MEMORIES)
@pytest.mark.parametrize("method", [{"kind": "kf"}, WEAK], ids=["kf", "4dvar"])
def test_an_exact_method_agrees_with_conditioning_on_all_errors(name, method):
    memory, correlation = MEMORIES[name]
    if method is WEAK and name == "constant":
        method = {"kind": "etkf", "members": 8}
    found = assimilate(pair(memory, method), ROWS)
    mean, sd, density = conditioned(correlation, STEPS[-1])
    assert found.mean[-1] == pytest.approx(mean, abs=1e-7)
    assert found.sd[-1] == pytest.approx(sd, abs=1e-7)
    assert found.log_likelihood == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("name", ["exponential", "oscillating"])
@pytest.mark.parametrize("augmented", [False, True])
def test_a_large_ensemble_comes_near_it(name, augmented):
    memory, correlation = MEMORIES[name]
    pinned = {f"model_error.memory.{list(memory)[1]}": {"variance": 1e-12, "by": "augmentation"}}
    system = pair(memory, {"kind": "etkf", "members": 5000}, estimate=pinned if augmented else {})
    found, (mean, sd, _) = assimilate(system, ROWS), conditioned(correlation, STEPS[-1])
    assert (abs(found.mean[-1] - mean) < 0.1 * sd).all()
    assert found.sd[-1] == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("steps", [3, 100])
def test_a_forecast_goes_on_from_the_error_that_was_learnt(steps):
    memory, correlation = MEMORIES["oscillating"]
    report = outlook(pair(memory, {"kind": "kf"}), ROWS, steps=steps).report
    mean, sd, _ = conditioned(correlation, STEPS[-1] + steps)
    assert report[-1, :2] == pytest.approx(np.array([mean, sd]), abs=1e-9)


def test_a_large_ensemble_draws_the_same_noise_in_blocks(monkeypatch):
    noise = plan_of(pair(OSCILLATING, {"kind": "kf"})).step_noise
    white, states = np.random.default_rng(0).normal(size=(21, noise.rank)), np.zeros((21, 6))
    monkeypatch.setattr("da_engine.covariances.covariance._BLOCK_VALUES", 1)
    noise.add(states, white)
    assert states == pytest.approx(white @ noise.root)


def test_the_error_is_carried_from_batch_to_batch():
    system = pair(OSCILLATING, {"kind": "enkf", "members": 10})
    rest = assimilate(system, ROWS[3:], assimilate(system, ROWS[:3]).checkpoint)
    assert (rest.mean == assimilate(system, ROWS).mean[3:]).all()


@pytest.mark.parametrize("name", ["exponential", "oscillating"])
def test_a_truth_has_the_stated_correlation_in_time_and_space(name):
    memory, correlation = MEMORIES[name]
    error = {"variance": 4, "correlation": {"kind": "exponential", "length": 1}, "memory": memory}
    model = {"kind": "linear", "matrix": np.zeros((30, 30)).tolist(), "grid": {"kind": "ring"}}
    truth = {"steps": 2000, "observe_every": 2000, "initial": 0, "model_error": error}
    spec = ExperimentSpec.model_validate(walk(model=model, truth=truth))
    path = run_truth(Twin(spec, spec.truth), np.random.SeedSequence(0), lambda _: None).path[1:]
    lagged = [(path[lag:] * path[: len(path) - lag]).mean() / 4 for lag in range(5)]
    assert lagged == pytest.approx(correlation(np.arange(5)), abs=0.04)
    assert (path * np.roll(path, 1, axis=1)).mean() / 4 == pytest.approx(np.exp(-1), abs=0.04)


def test_an_external_model_is_corrected_by_the_error_that_is_remembered():
    error = {"variance": 0.5, "memory": EXPONENTIAL}
    system = walk(model_error=error, sensors=[{"kind": "direct", "variance": 0.1}])
    rows = [{"time": step, "value": 0.8 * step} for step in range(1, 7)]
    external = system | {"model": {"kind": "external"}, "prior": None}
    plan = plan_of(external | {"method": {"kind": "etkf", "members": 4000}}, Layout.placeless(1))
    members, checkpoint = np.random.default_rng(1).normal(size=(4000, 1)), None
    for row in rows:
        done = analyse_forecast(plan, checkpoint, members, admit(plan, [Observation(**row)]))
        members, checkpoint = done.members, done.checkpoint
    exact, white = (
        assimilate(system | {"model_error": e}, rows) for e in (error, {"variance": 0.5})
    )
    assert members.mean() == pytest.approx(exact.mean[-1, 0], abs=0.015)
    assert abs(exact.mean[-1, 0] - white.mean[-1, 0]) > 0.06


@pytest.mark.parametrize(
    ("memory", "settings"),
    [
        (EXPONENTIAL, []),
        (EXPONENTIAL, ["timescale"]),
        (EXPONENTIAL, ["lag1"]),
        (OSCILLATING, []),
        (OSCILLATING, ["decay", "frequency"]),
        (OSCILLATING, ["lag1", "lag2"]),
    ],
)
def test_the_tangent_and_the_adjoint_follow_the_memory_and_its_settings(memory, settings):
    estimate = {
        f"model_error.memory.{name}": {"variance": 0.01, "by": "augmentation"} for name in settings
    }
    bias = [{"name": "b", "enters": "state", "variance": 1, "persistence": 0.9}]
    plan = plan_of(pair(memory, {"kind": "kf"}, estimate=estimate, bias=bias))
    system, rng = System(plan), np.random.default_rng(0)
    z, (dz, w) = plan.prior_mean[None].copy(), rng.normal(size=(2, 1, plan.size))
    plan.prior.add(z, 0.5 * rng.normal(size=(1, plan.prior.rank)))
    ends, change, gradient = z + 1e-6 * np.vstack([dz, -dz]), dz.copy(), w.copy()
    system.advance(ends, 0, 3)
    system.advance(z.copy(), 0, 3, change)
    system.adjoint(z, 0, 3, gradient)
    assert change[0] == pytest.approx((ends[0] - ends[1]) / 2e-6, abs=1e-6)
    assert np.vdot(change, w) == pytest.approx(np.vdot(dz, gradient), rel=1e-10)


def test_two_correlations_describe_the_same_process_as_decay_and_frequency():
    pinned = {"variance": 1e-20, "by": "augmentation"}
    estimate = {f"model_error.memory.lag{lag}": pinned for lag in (1, 2)}
    found = assimilate(pair(OSCILLATING, {"kind": "kf"}, estimate=estimate), ROWS)
    assert found.mean[-1] == pytest.approx(conditioned(MEMORIES["oscillating"][1], 11)[0])


@pytest.mark.parametrize(
    ("fields", "culprit"),
    [
        ({"method": {"kind": "3dvar"}}, "model_error.memory"),
        ({"method": {"kind": "4dvar", "window": 3}}, "model_error.memory"),
        ({"model_error": None, "estimate": {TIMESCALE: {"variance": 1}}}, f"estimate.{TIMESCALE}"),
        ({"estimate": {TIMESCALE: {"variance": 1, "lower": -1}}}, f"estimate.{TIMESCALE}.lower"),
        ({"estimate": {TIMESCALE: {"variance": 1, "mean": -1}}}, f"estimate.{TIMESCALE}.mean"),
        (
            {"estimate": {TIMESCALE: {"variance": 1, "noise_variance": 1}}},
            f"estimate.{TIMESCALE}.noise_variance",
        ),
        (
            {"estimate": {"model_error.memory.decay": {"variance": 1}}},
            "estimate.model_error.memory.decay",
        ),
        (
            {"estimate": {"model_error.memory.lag1": {"variance": 1}}},
            "estimate.model_error.memory.lag1.by",
        ),
    ],
)
def test_a_memory_that_cannot_work_is_refused(fields, culprit):
    with pytest.raises(InputError) as refusal:
        plan_of(pair(EXPONENTIAL, {"kind": "kf"}) | fields)
    assert refusal.value.field == culprit
