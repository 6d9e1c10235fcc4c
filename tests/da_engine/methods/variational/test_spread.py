import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.engine import run, walk
from tests.support.windows import everywhere, four, posed


def tracer(size, error, **options):
    system = walk(
        model={"kind": "advection", "size": size},
        prior={"mean": 0, "variance": 0.04, "correlation": {"kind": "soar", "length": 0.4}},
        model_error={"variance": 0.01},
        sensors=[{"kind": "direct", "variance": 0.04}],
        method=four(8, observation_error=error, **options),
    )
    return system, everywhere(np.zeros((4, size)), [0.2, 0.4, 0.6, 0.8])


@pytest.mark.parametrize("error", ["combined", "combined_diagonal"])
def test_the_combined_variances_are_those_of_howes(error):
    weights = posed(*tracer(20, error))[1].cost.weights
    assert_allclose(weights.variances, np.repeat([0.06, 0.08, 0.10, 0.12], 20))


def test_the_blocks_across_time_are_the_errors_that_two_steps_share():
    system = walk(
        model={"kind": "linear", "matrix": [[2]]},
        model_error={"variance": 3},
        method=four(3, observation_error="combined"),
    )
    weights = posed(system, everywhere(np.zeros((3, 1)), [0, 1, 3]))[1].cost.weights
    assert_allclose(weights.matrix(), [[1, 0, 0], [0, 1 + 3, 4 * 3], [0, 12, 1 + 3 * (16 + 4 + 1)]])


def test_a_large_window_is_randomised_without_bias():
    _, problem = posed(*tracer(300, "combined_diagonal", samples=200))
    spread = problem.spread
    assert not spread.is_exact
    assert spread.background.mean() == pytest.approx(0.04, rel=0.05)
    assert spread.background.std() == pytest.approx(0.04 * np.sqrt(2 / 200), rel=0.3)
    by_step = spread.model_error.reshape(4, -1).mean(axis=1)
    assert by_step == pytest.approx([0.02, 0.04, 0.06, 0.08], rel=0.03)


def test_an_innovations_variance_allows_for_model_error_under_a_strong_constraint():
    system = walk(model_error={"variance": 0.5}, method=four(4))
    _, record = run(system, [{"time": step, "value": 0} for step in (0, 1, 4)])
    assert record.fits.background_variance == pytest.approx([1, 1.5, 3])
