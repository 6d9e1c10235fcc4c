import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from da_engine import assimilate, run_experiment
from da_engine.core.errors import BlowUp, InputError
from da_engine.geometry.layout import Layout
from da_engine.methods.filters.kalman import KalmanFilter
from da_engine.plan.memory_nodes import MemoryPosterior, nodes_of
from service.presets.ren import DECAY, FREQUENCY, TIMESCALE, exponential, oscillating, scalar
from tests.support.conditioning import condition
from tests.support.engine import outlook, plan_of

LOG_PRIOR = {"mean": 1, "variance": 0.25, "transform": "log"}
STEPS = 60


def system(method=None, **prior):
    body = scalar(exponential(1), exponential(1), 1)
    del body["truth"]
    return body | {"method": method or {"kind": "kf"}, "estimate": {TIMESCALE: LOG_PRIOR | prior}}


def covariance(correlations):
    """Of x at steps 1, 2, ..."""
    steps = np.arange(1, len(correlations) + 1)
    L = np.tril(0.8 ** (steps[:, None] - steps))
    return 0.01 * (np.outer(0.8**steps, 0.8**steps) + L @ toeplitz(correlations) @ L.T)


def record(correlations, seed=0):
    S = covariance(correlations) + 1e-4 * np.eye(len(correlations))
    values = np.linalg.cholesky(S) @ np.random.default_rng(seed).normal(size=len(S))
    return values, [{"time": step, "value": value} for step, value in enumerate(values, 1)]


def decaying(timescale, steps=STEPS):
    return np.exp(-np.arange(steps) / timescale)


def given(correlations, values):
    size, seen = len(correlations), len(values)
    H, R = np.eye(seen, size), 1e-4 * np.eye(seen)
    return condition(np.zeros(size), covariance(correlations), H, R, values)


Y, ROWS = record(decaying(2))


def codes(found):
    return {finding.code for finding in found.findings}


@pytest.fixture(scope="module")
def by_quadrature():
    """Over 161 timescales: the timescale's moments, the evidence, and x three steps on."""
    z = np.linspace(-4, 4, 161)
    timescales = np.exp(z / 2)
    means, Ps, densities = zip(*(given(decaying(t, STEPS + 3), Y) for t in timescales), strict=True)
    joint = densities - z**2 / 2
    weights = np.exp(joint - logsumexp(joint))

    def moments(values, variances):
        mean = weights @ values
        return mean, np.sqrt(weights @ (variances + (values - mean) ** 2))

    return {
        "timescale": moments(timescales, 0),
        "evidence": logsumexp(joint) - logsumexp(-(z**2) / 2),
        "ahead": moments(np.array(means)[:, -1], np.array(Ps)[:, -1, -1]),
    }


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "ks", "window": 20}])
def test_the_posterior_of_a_linear_model_is_that_of_dense_quadrature(method, by_quadrature):
    found = assimilate(system(method), ROWS)
    estimate = found.estimates[TIMESCALE]
    moments = estimate.mean[-1, 0], estimate.sd[-1, 0]
    assert moments == pytest.approx(by_quadrature["timescale"], rel=2e-3)
    assert found.log_likelihood == pytest.approx(by_quadrature["evidence"], abs=2e-3)
    assert not codes(found)


def test_a_forecast_mixes_the_timescales(by_quadrature):
    mean, sd, low, high = outlook(system(), ROWS, steps=3, quantiles=[0.025, 0.975]).report[-1]
    assert mean[0] == pytest.approx(by_quadrature["ahead"][0], abs=0.01 * sd[0])
    assert sd[0] == pytest.approx(by_quadrature["ahead"][1], rel=0.01)
    assert (mean[1], sd[1]) == pytest.approx(by_quadrature["timescale"], rel=2e-3)
    assert high[1] - mean[1] > 1.2 * (mean[1] - low[1]) > 0


def test_an_ensemble_finds_the_same_timescale(by_quadrature):
    estimate = assimilate(system({"kind": "etkf", "members": 200}), ROWS).estimates[TIMESCALE]
    mean, sd = by_quadrature["timescale"]
    assert estimate.mean[-1, 0] == pytest.approx(mean, abs=sd / 2)
    assert 0.8 * sd < estimate.sd[-1, 0] < 1.5 * sd


def test_decay_and_frequency_have_the_posterior_of_dense_quadrature():
    def swinging(decay, frequency):
        return decay ** np.arange(25) * np.cos(2 * np.pi * frequency * np.arange(25))

    values, rows = record(swinging(0.6, 0.15))
    prior = {"mean": 0.3, "variance": 0.04}
    error = {"variance": 0.01, "memory": oscillating(0.3, 0.3)}
    body = system() | {"model_error": error, "estimate": {DECAY: prior, FREQUENCY: prior}}
    cells = (np.arange(25) + 0.5) / 25
    grid = np.array([(0.98 * decay, frequency / 2) for decay in cells for frequency in cells])
    joint = [given(swinging(*at), values)[2] - ((at - 0.3) ** 2).sum() / 0.08 for at in grid]
    weights = np.exp(joint - logsumexp(joint))
    mean = weights @ grid
    sd, found = np.sqrt(weights @ (grid - mean) ** 2), assimilate(body, rows).estimates
    for k, name in enumerate((DECAY, FREQUENCY)):
        assert found[name].mean[-1, 0] == pytest.approx(mean[k], abs=0.05 * sd[k])
        assert found[name].sd[-1, 0] == pytest.approx(sd[k], rel=0.05)


def test_a_posterior_far_narrower_than_the_nodes_is_resolved():
    axes, count = plan_of(system()).axes, 10**8
    lags = np.exp(-1 / np.array([node[TIMESCALE] for node in nodes_of(axes)]))
    # An AR(1) of unit variance whose lag-1 correlation is 0.5, at its expected log-likelihood.
    heights = -count / 2 * (np.log(1 - lags**2) + (1 - lags + lags**2) / (1 - lags**2))
    mean, variance = MemoryPosterior(axes, heights, count).moments
    slope = 1 / (0.5 * np.log(0.5) ** 2)
    assert mean == pytest.approx(-1 / np.log(0.5), rel=1e-3)
    assert variance == pytest.approx(slope**2 * 0.75**2 / 1.25 / count, rel=0.03)


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "kf"},
        {"kind": "enkf", "members": 8, "inflation": {"adaptive": True}},
        {"kind": "enks", "members": 8, "window": 4},
    ],
)
def test_batches_change_no_bit(method):
    body = system(method, nodes=5)
    whole, first = assimilate(body, ROWS[:16]), assimilate(body, ROWS[:8])
    rest = assimilate(body, ROWS[8:16], first.checkpoint)
    assert (rest.mean == whole.mean[8:]).all()
    assert (rest.estimates[TIMESCALE].sd == whole.estimates[TIMESCALE].sd[8:]).all()
    assert rest.checkpoint.arrays.keys() == whole.checkpoint.arrays.keys()
    assert all((a == whole.checkpoint.arrays[n]).all() for n, a in rest.checkpoint.arrays.items())
    assert first.log_likelihood + rest.log_likelihood == pytest.approx(whole.log_likelihood)


def test_all_copies_reject_the_same_observations():
    body = system() | {"quality_control": {"max_sigma": 2}}
    checked = assimilate(body, ROWS[:40])
    kept = [row for row, s in zip(ROWS, checked.statuses, strict=False) if s == "assimilated"]
    assert 0 < len(kept) < 40
    ends = (found.estimates[TIMESCALE].mean[-1] for found in (checked, assimilate(system(), kept)))
    assert next(ends) == pytest.approx(next(ends), rel=1e-3)


def test_a_copy_that_blows_up_is_left_out(monkeypatch, by_quadrature):
    analyse, longest = KalmanFilter.analyse, [6.0]

    def failing(method, departures):
        if method.system.plan.memory.values["timescale"] > longest[0] and method.belief.step == 5:
            raise BlowUp(5)
        return analyse(method, departures)

    monkeypatch.setattr(KalmanFilter, "analyse", failing)
    first = assimilate(system(), ROWS[:10])
    found = assimilate(system(), ROWS[10:], first.checkpoint)
    assert codes(found) == {"nodes_lost"}
    mean, sd = by_quadrature["timescale"]
    assert found.estimates[TIMESCALE].mean[-1, 0] == pytest.approx(mean, abs=0.05 * sd)
    longest[0] = 0
    with pytest.raises(BlowUp):
        assimilate(system(), ROWS)


def test_a_truth_beyond_the_nodes_is_pointed_out():
    rows = record(decaying(50))[1]
    assert "estimate_at_edge" in codes(assimilate(system(mean=0.5, variance=0.05, nodes=5), rows))
    bounded = system(mean=0.5, variance=0.05, nodes=5, upper=1)
    assert "estimate_at_edge" not in codes(assimilate(bounded, rows))


def test_a_wide_prior_gets_more_nodes_and_too_few_are_pointed_out():
    coarse, usual, fine = (assimilate(system(variance=9, nodes=n), ROWS) for n in (7, None, 45))
    assert "too_few_nodes" in codes(coarse)
    assert "too_few_nodes" not in codes(usual)
    found, right = usual.estimates[TIMESCALE], fine.estimates[TIMESCALE]
    assert abs(found.mean[-1, 0] - right.mean[-1, 0]) < 0.1 * right.sd[-1, 0]


def test_augmentation_comes_with_a_warning():
    body = system({"kind": "etkf", "members": 20}, by="augmentation")
    assert "memory_by_augmentation" in codes(assimilate(body, ROWS[:5]))


def test_the_joint_map_estimate_minimises_the_cost_over_the_state():
    """With the state and the errors solved for, the cost is y' S^-1 y / 2 and the prior's term."""

    def cost(log_timescale):
        S = covariance(decaying(np.exp(log_timescale), 20)) + 1e-4 * np.eye(20)
        return Y[:20] @ np.linalg.solve(S, Y[:20]) / 2 + log_timescale**2 / 0.5

    method = {"kind": "4dvar", "constraint": "weak", "window": 20}
    found = assimilate(system(method, by="augmentation"), ROWS[:20])
    best = minimize_scalar(cost, (-1, 1))
    assert abs(best.x) > 0.05
    assert found.estimates[TIMESCALE].mean[-1, 0] == pytest.approx(np.exp(best.x), rel=1e-3)


def test_the_extended_smoother_is_the_smoother_at_the_prior_timescale():
    minimizer = {"kind": "incremental", "outer_loops": 1}
    method = {"kind": "4dvar", "constraint": "weak", "window": 20, "minimizer": minimizer}
    found = assimilate(system(method, by="augmentation"), ROWS[:20])
    assert found.mean[:, 0] == pytest.approx(given(decaying(1, 20), Y[:20])[0], abs=1e-8)
    assert found.estimates[TIMESCALE].mean[-1, 0] == pytest.approx(1)


def test_a_truth_may_draw_its_timescale():
    body = scalar(exponential(1), exponential(1), 1, draw={TIMESCALE: LOG_PRIOR})
    (run,) = run_experiment(body | {"method": {"kind": "kf"}, "replicates": 2}).runs
    assert len({replicate.drawn[TIMESCALE] for replicate in run.replicates}) == 2


@pytest.mark.parametrize(
    ("fields", "culprit"),
    [
        ({"estimate": {TIMESCALE: LOG_PRIOR | {"variance": 1e4}}}, f"{TIMESCALE}.variance"),
        ({"estimate": {TIMESCALE: LOG_PRIOR | {"mean": 1e-4}}}, f"{TIMESCALE}.variance"),
        (
            {
                "model": {"kind": "logistic"},
                "estimate": {"gamma": LOG_PRIOR | {"by": "likelihood"}},
            },
            "gamma.by",
        ),
        (
            {"model": {"kind": "external"}, "prior": None, "method": {"kind": "etkf"}},
            f"{TIMESCALE}.by",
        ),
    ],
)
def test_a_likelihood_that_cannot_work_is_refused(fields, culprit):
    with pytest.raises(InputError) as refusal:
        plan_of(system() | fields, Layout.placeless(1))
    assert refusal.value.field == f"estimate.{culprit}"
