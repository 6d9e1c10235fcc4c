import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import InputError, run_experiment
from tests.support.engine import run, walk
from tests.support.windows import everywhere, four


def learnt(values, error, steps=(1, 2)):
    """The excess over R after windows of two steps, whose innovations are the values."""
    # The model forgets at once, so every background is zero and has no spread.
    system = walk(
        model={"kind": "linear", "matrix": [[0]]}, method=four(2, observation_error=error)
    )
    times = (2 * np.arange(len(values))[:, None] + steps).ravel()
    history = run(system, everywhere(np.reshape(values, (-1, 1)), times))[0].history
    return history.excess(np.arange(len(steps)), np.ones(len(steps)))


def test_each_lead_learns_its_own_variance_and_never_less_than_r():
    assert_allclose(learnt([[3, 0.5]] * 10, "estimated"), [8, 0])


def test_a_few_windows_are_not_trusted():
    assert_allclose(learnt([[3, 4]] * 9, "estimated"), [0, 0])


def test_the_full_estimate_keeps_correlation_across_time_and_floors_its_eigenvalues():
    # d d' - I has the eigenvalues 24 and -1.
    assert_allclose(learnt([[3, 4]] * 10, "estimated_full"), 24 / 25 * np.outer([3, 4], [3, 4]))


def test_a_stream_weighs_a_window_by_those_before_it_less_the_backgrounds_share():
    system = walk(method=four(1, observation_error="estimated"))
    values = np.random.default_rng(0).normal(0, 5, 12)
    _, record = run(system, [{"time": t + 1, "value": y} for t, y in enumerate(values)])
    d, means = record.fits.innovation, record.track("analysis").mean[:, 0]
    combined = np.mean(d[:11] ** 2) - 1
    assert means[11] - means[10] == pytest.approx(d[11] / (1 + combined))
    assert means[9] - means[8] == pytest.approx(d[9] / 2)


def test_a_sensor_that_joins_later_leaves_the_others_sums_alone():
    model = {"kind": "linear", "matrix": [[0, 0], [0, 0]]}
    system = walk(model=model, method=four(1, observation_error="estimated_full"))
    rows = [{"time": t, "sensor": "x1", "value": 3} for t in range(1, 12)]
    history = run(system, [*rows, {"time": 11, "sensor": "x0", "value": 9}])[0].history
    assert_allclose(history.mean(np.arange(2)), [[0, 0], [0, 8]])


@pytest.mark.slow
def test_a_twins_sample_stands_in_for_a_model_error_that_is_not_stated():
    error = {"variance": 4}
    body = walk(
        prior={"variance": 1},
        truth={"initial": [0], "steps": 2, "model_error": error},
        replicates=20,
        runs=[
            {
                "name": "stated",
                "method": four(2, observation_error="combined"),
                "model_error": error,
            },
            {"name": "sampled", "method": four(2, observation_error="estimated_full")},
            {"name": "unsampled", "method": four(2, observation_error="estimated", twin_samples=0)},
            {"name": "blind", "method": four(2)},
        ],
    )
    stated, sampled, unsampled, blind = (r.scores.initial_rmse for r in run_experiment(body).runs)
    assert sampled == pytest.approx(stated, rel=0.03)
    assert unsampled == blind > 1.3 * stated


def test_the_full_estimate_refuses_observations_that_do_not_recur():
    system = walk(model={"kind": "advection"}, method=four(2, observation_error="estimated_full"))
    with pytest.raises(InputError, match="by location use estimated"):
        run(system, [{"time": 0, "location": 1.23, "value": 1, "variance": 1}])
