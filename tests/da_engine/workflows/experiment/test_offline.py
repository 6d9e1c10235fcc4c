import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.spec.system import SystemSpec
from da_engine.state.system import System
from da_engine.workflows.experiment.offline import step_errors

HALVING = {"kind": "linear", "matrix": [[0.5]]}


def system(model, **changes):
    body = {"model": model, "prior": {"mean": 0, "variance": 0}, "method": {"kind": "none"}}
    return System(Plan(SystemSpec.model_validate(body | changes)))


def logistic_path(gamma, steps):
    path = [0.3]
    for _ in range(steps):
        path.append(gamma * path[-1] * (1 - path[-1]))
    return np.array(path)[:, None]


def test_the_logistic_map_at_four_follows_its_closed_form():
    z = np.array([[np.sin(0.4) ** 2]])
    system({"kind": "logistic", "parameters": {"gamma": 4}}).advance(z, 0, 10)
    assert_allclose(z, np.sin(0.4 * 2**10) ** 2, rtol=1e-10)


def test_halving_errs_against_the_logistic_map_as_measured_independently():
    found = step_errors(system(HALVING), logistic_path(3.99, 20_000), 1)
    assert_allclose(found.mean, 0.266, atol=0.005)
    assert_allclose(np.square(found.sd), 0.16, atol=0.005)
    assert_allclose(found.autocorrelation, -0.43, atol=0.02)


def test_the_errors_at_four_are_those_of_an_uncorrelated_arcsine_series():
    # x has the mean 1/2 and the variance 1/8, so x' - x / 2 is a moving average of order one.
    found = step_errors(system(HALVING), logistic_path(4, 20_000), 3)
    assert_allclose(found.mean, 0.25, atol=0.005)
    assert_allclose(np.square(found.sd), 1.25 / 8, atol=0.005)
    assert_allclose(np.ravel(found.autocorrelation), [-0.4, 0, 0], atol=0.025)


@pytest.mark.parametrize(("enters", "left"), [("state", 0.0), ("output", 0.1)])
def test_a_known_bias_is_part_of_the_model(enters, left):
    path = 0.4 + 0.5 ** np.arange(12)[:, None]
    bias = [{"name": "b", "enters": enters, "mean": 0.2, "variance": 0}]
    found = step_errors(system(HALVING, bias=bias), path, 2)
    assert_allclose([found.mean, found.sd], [[left], [0]], atol=1e-15)
    assert found.autocorrelation == [[None], [None]]


def test_a_path_too_short_for_its_lags_is_refused():
    with pytest.raises(InputError, match="at least 7"):
        step_errors(system(HALVING), logistic_path(4, 6), 5)
