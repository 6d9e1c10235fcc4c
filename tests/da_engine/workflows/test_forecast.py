import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import lognorm, norm

from da_engine import BlowUp, InputError
from tests.support.conditioning import RandomProblem
from tests.support.engine import outlook, walk

LEVELS = [0.05, 0.5, 0.95]
EXACT_AND_SAMPLED = [({"kind": "kf"}, 1e-10), ({"kind": "etkf", "members": 40_000}, 0.03)]
LOG = [{"kind": "direct", "variance": 0.09, "transform": "log"}]


def summary(distribution):
    return [distribution.mean(), distribution.std(), *(distribution.ppf(q) for q in LEVELS)]


@pytest.mark.parametrize(("method", "tolerance"), EXACT_AND_SAMPLED)
@pytest.mark.parametrize("every", [None, "step", "analysis"])
def test_a_linear_forecast_is_gaussian_conditioning(every, method, tolerance):
    problem, tide = RandomProblem(3, every), [1, 2, 3, 4, 5]
    request = {"until": 20, "every": 2, "offsets": {"sum": tide, "gauge": -1}}
    found = outlook(problem.system(method), problem.rows, **request)
    for row, ahead in enumerate([2, 4, 5]):
        mean, P, _ = problem.solution(15 + ahead)
        H, offset = problem.H, [0, 0, 0, 0, tide[ahead - 1], -1]
        state = norm(mean, np.sqrt(np.diag(P)))
        sensors = norm(H @ mean + offset, np.sqrt(np.diag(H @ P @ H.T + problem.R)))
        for ours, exact in (found.report[row], state), (found.sensors[row], sensors):
            assert_allclose((ours - summary(exact)) / exact.std(), 0, atol=2 * tolerance)


@pytest.mark.parametrize(("method", "tolerance"), EXACT_AND_SAMPLED)
def test_a_log_sensor_of_a_certain_state_reads_a_log_normal_value(method, tolerance):
    system = walk(prior={"mean": 4, "variance": 0}, sensors=LOG, method=method)
    found = outlook(system, steps=1, offsets={"level": 1}).sensors[0, :, 0]
    assert_allclose(found, summary(lognorm(0.3, scale=5)), rtol=tolerance)


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 2000}])
def test_a_log_sensors_moments_stay_right_when_the_spread_reaches_zero(method):
    system = walk(prior={"mean": 2.5, "variance": 1}, sensors=LOG, method=method)
    mean, sd = outlook(system, steps=1).sensors[0, :2, 0]
    error = lognorm(0.3)
    assert mean == pytest.approx(2.5 * error.mean(), rel=0.01)
    assert sd**2 + mean**2 == pytest.approx((2.5**2 + 1) * error.moment(2), rel=0.01)


def test_what_is_reported_does_not_change_what_is_run():
    bias = {"name": "b", "enters": "state", "variance": 0, "noise_variance": 1, "every": "analysis"}
    system = walk(method={"kind": "enkf", "members": 5}, model_error={"variance": 1}, bias=[bias])
    often, once = (outlook(system, steps=6, every=every) for every in (1, 6))
    assert_array_equal(often.report[-1], once.report[0])
    assert_array_equal(often.sensors[-1], once.sensors[0])


def test_a_single_run_of_a_nonlinear_model_has_no_spread():
    system = walk(model={"kind": "equations", "map": {"x": "x**2 + 1"}}, method={"kind": "none"})
    report = outlook(system | {"sensors": []}, steps=3, quantiles=[]).report
    assert report[:, 0, 0].tolist() == [1, 2, 5]
    assert np.isnan(report[:, 1]).all()


def test_a_variance_that_overflows_is_a_blow_up():
    with pytest.raises(BlowUp) as caught:
        outlook(walk(model={"kind": "linear", "matrix": [[2]]}), steps=600)
    assert caught.value.step == 512


@pytest.mark.parametrize(
    ("request_", "complaint"),
    [
        ({"until": 3.2}, "until: must be a step or more after the latest analysis, 3"),
        ({"until": "2030-01-01T00:00:00Z"}, "until: must be a number"),
        ({"until": 1e300}, "until: takes .* steps"),
        ({"steps": 10**7}, "steps: .* raise every"),
        ({"steps": 2, "offsets": {"level": [1]}}, "offsets.level: has 1 values"),
        ({"steps": 2, "offsets": {"levle": 1}}, "offsets.levle: .* did you mean 'level'"),
        ({"steps": 2, "inputs": {"rain": 1}}, "inputs.rain: there is no input"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(request_, complaint):
    with pytest.raises(InputError, match=complaint):
        outlook(walk(), [{"time": 3, "value": 0}], **request_)


FILTERS = [{"kind": "kf"}, {"kind": "etkf", "members": 4000}]
LEVELS = [0.05, 0.5, 0.95]
STORE = {"kind": "linear", "variables": ["level"], "inputs": ["rain"], "input_matrix": [[1]]}


@pytest.mark.parametrize("every", [1, 2])
def test_a_sensor_reads_the_input_of_the_step_that_has_just_ended(every):
    gauge = {"kind": "expression", "name": "twice", "expression": "2 * rain", "variance": 1}
    found = outlook(
        walk(model=STORE, sensors=[gauge]), steps=3, every=every, inputs={"rain": [10, 20, 30]}
    )
    assert found.sensors[:, 0, 0].tolist() == [20, 40, 60][every - 1 :]
    assert found.report[:, 0, 0].tolist() == [10, 30, 60][every - 1 :]


@pytest.mark.parametrize("method", FILTERS)
def test_an_ensemble_of_inputs_gives_the_mixture_of_its_members_forecasts(method):
    rain = [[0, 0], [1, 1], [1, 5]]
    found = outlook(walk(model=STORE, method=method), steps=2, inputs={"rain": rain})
    totals, tolerance = np.sum(rain, axis=1), 1e-9 if method["kind"] == "kf" else 0.01
    for (mean, sd, *quantiles), variance in (found.report[1, :, 0], 1), (found.sensors[1, :, 0], 2):
        assert (mean, sd**2) == pytest.approx((totals.mean(), totals.var() + variance))
        below = [norm(totals, variance**0.5).cdf(value).mean() for value in quantiles]
        assert_allclose(below, LEVELS, atol=tolerance)


def test_the_members_of_two_inputs_must_be_as_many():
    model = STORE | {"inputs": ["rain", "pump"], "input_matrix": [[1, -1]]}
    with pytest.raises(InputError, match=r"inputs\.pump: has 2 members"):
        outlook(walk(model=model), steps=1, inputs={"rain": [[1]] * 3, "pump": [[1]] * 2})


@pytest.mark.parametrize("method", FILTERS)
@pytest.mark.parametrize("drift", [-1, -9])
def test_quantiles_keep_to_the_bounds(method, drift):
    system = walk(model=STORE, method=method, prior={"mean": 5, "variance": 1})
    system |= {"bounds": {"level": {"lower": 0}}, "sensors": [{"kind": "direct", "variance": 0.04}]}
    found = outlook(system, steps=5, inputs={"rain": drift})
    unbounded = norm(5 + 5 * drift)
    assert_allclose(found.report[-1, 2:, 0], unbounded.ppf(LEVELS).clip(0), atol=0.06)
    assert found.report[-1, 0, 0] >= 0
    rng = np.random.default_rng(0)
    read = unbounded.rvs(200_000, rng).clip(0) + rng.normal(0, 0.2, 200_000)
    assert_allclose(found.sensors[-1, 2:, 0], np.quantile(read, LEVELS), atol=0.06)


def test_a_parameters_quantiles_keep_to_its_bounds():
    estimate = {"model.matrix.0.0": {"variance": 1, "lower": 0.5, "upper": 1.2}}
    assert outlook(walk(estimate=estimate), steps=1).report[0, 2:, 1].tolist() == [0.5, 1, 1.2]
