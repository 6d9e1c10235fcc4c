"""Sensor biases that are linear in predictors."""

import numpy as np
import pytest
from pydantic import ValidationError

from da_engine import assimilate, run_experiment
from da_engine.core.errors import InputError
from da_engine.plan.admission import admit
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.workflows.hindcast import forecast_record
from tests.support.engine import plan_of, run
from tests.support.stations import last_report, network, readings, regression, textbook

FOUND = network(3, regression("shared", 1, given=False))


def test_the_kalman_filter_is_the_textbooks():
    rows = readings(3, [1, 2, 3, 7, 8, 90])
    shared = regression("shared", 0.4, noise_variance=0.02)
    own = regression("own", 0.1, per_sensor=True, noise_variance=0.003)
    result = assimilate(network(3, shared, own), rows)
    *report, density = textbook(3, rows, level=(1, 0.01), shared=(0.4, 0.02), own=(0.1, 0.003))
    np.testing.assert_allclose(last_report(result), report, atol=1e-11)
    assert result.log_likelihood == pytest.approx(density, rel=1e-12)


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "ks"},
        {"kind": "etkf", "members": 12},
        {"kind": "ienks", "members": 12, "window": 4},
        {"kind": "4dvar", "window": 4},
        {"kind": "4dvar", "window": 4, "minimizer": {"kind": "lbfgs"}},
    ],
)
def test_other_methods_reach_the_same_coefficients(method):
    rows, terms = readings(3, [1, 2, 3]), [regression("shared", 0.4)]
    terms.append(regression("own", 0.1, per_sensor=True))
    result = assimilate(network(3, *terms, noise=0, method=method), rows)
    mean, *_ = textbook(3, rows, level=(1, 0), shared=(0.4, 0), own=(0.1, 0))
    np.testing.assert_allclose(last_report(result)[0], mean, atol=1e-3)


def test_coefficients_are_found_in_the_predictors_own_units():
    found = assimilate(FOUND, readings(3, range(1, 301), gaps=0)).estimates["shared"]
    assert (abs(found.mean[-1] - [0.3, -2]) < 3 * found.sd[-1]).all()
    # Those of least squares: the error's sd over the predictor's, over the root of 720 rows.
    np.testing.assert_allclose(found.sd[-1], 0.5**0.5 / np.array([2, 0.25]) / 720**0.5, rtol=0.15)


def test_the_units_of_a_predictor_change_no_innovation():
    rows = readings(3, range(1, 30))
    other = [
        row | {"predictors": {n: 1e6 * x - 3e7 for n, x in row["predictors"].items()}}
        for row in rows
    ]
    first, second = (assimilate(FOUND, each).innovations for each in (rows, other))
    np.testing.assert_allclose(first, second, atol=1e-10)


WEIGHED = {
    "model_error": {"variance": 0.01, "memory": {"kind": "exponential", "timescale": 2}},
    "estimate": {"model_error.memory.timescale": {"variance": 1, "transform": "log"}},
}


@pytest.mark.parametrize("fields", [{}, WEIGHED])
def test_neither_later_rows_nor_the_division_into_calls_changes_a_bit(fields):
    rows, system = readings(3, range(1, 9)), FOUND | fields
    for row in rows:
        row["predictors"] = {n: x * row["time"] for n, x in row["predictors"].items()}
    whole, early = assimilate(system, rows), [row for row in rows if row["time"] < 5]
    first = assimilate(system, early)
    second = assimilate(system, rows[len(early) :], first.checkpoint)
    parts = [part.estimates["shared"].mean for part in (first, second)]
    np.testing.assert_array_equal(np.vstack(parts), whole.estimates["shared"].mean)
    np.testing.assert_array_equal(
        np.append(first.innovations, second.innovations), whole.innovations
    )


def test_a_missing_predictor_counts_as_its_mean_so_far():
    rows = readings(3, range(1, 20), gaps=0)
    method, wind = run(FOUND, rows)[0], [row["predictors"]["wind"] for row in rows]
    later = [
        Observation(time=20, sensor="s0", value=0, predictors={"cloud": 0.9} | given)
        for given in ({}, {"wind": None}, {"wind": np.mean(wind)}, {"wind": wind[-1]})
    ]
    (view,) = by_step(method.system, admit(method.system.plan, later), np.arange(4))
    absent, null, at_mean, at_last = method.belief.expect(view)
    assert absent == null == pytest.approx(at_mean, abs=1e-12)
    assert abs(absent - at_last) > 0.01


def test_a_predictor_has_no_effect_until_it_varies():
    rows = [row | {"predictors": {"wind": 0.1, "cloud": 0}} for row in readings(3, range(1, 9))]
    np.testing.assert_allclose(
        assimilate(FOUND, rows).innovations, assimilate(network(3), rows).innovations, atol=1e-12
    )


def test_a_known_regression_is_an_offset_for_the_sensors_that_have_it():
    rows = readings(3, range(1, 6), gaps=0)
    known = regression("known", 0, mean=[0.3, -2], sensors=["s1"])
    known["shape"] |= {"centre": 0, "scale": 1}
    moved = [
        row | {"offset": np.dot([*row["predictors"].values()], [0.3, -2])}
        if row["sensor"] == "s1"
        else row
        for row in rows
    ]
    np.testing.assert_allclose(
        assimilate(network(3, known), rows).mean, assimilate(network(3), moved).mean, atol=1e-12
    )


def test_a_rejected_row_takes_its_predictors_with_it():
    rows = readings(3, range(1, 6), silent=0)
    system = network(3, regression("shared", 1), quality_control={"max_sigma": 6})
    result = assimilate(system, [*rows[:6], rows[6] | {"value": 500}, *rows[7:]])
    assert result.statuses[6] == "rejected"
    np.testing.assert_allclose(result.mean, assimilate(system, rows[:6] + rows[7:]).mean)


def test_an_experiment_takes_predictors_with_its_observations_but_not_from_a_truth():
    rows = readings(3, range(1, 9))
    (point,) = run_experiment(FOUND | {"observations": rows}).runs
    assert point.scores.log_likelihood == pytest.approx(assimilate(FOUND, rows).log_likelihood)
    with pytest.raises(InputError, match=r"bias\.0\.shape: a truth makes no predictors"):
        run_experiment(FOUND | {"truth": {"steps": 3, "observe_every": 1}})


@pytest.mark.parametrize(
    ("bias", "shape", "words"),
    [
        ({"enters": "state"}, {}, "enters: must be sensor"),
        ({"period": 10}, {}, "period: cannot go with a regression"),
        ({"variance": [1, 1, 1]}, {}, "variance: has 3 values"),
        ({}, {"centre": [1]}, "centre: has 1 values"),
        ({}, {"scale": {"wnd": 1}}, "scale.wnd.*wind"),
        ({}, {"scale": 0}, "greater than"),
        ({}, {"predictors": ["a", "a"]}, "names must differ"),
    ],
)
def test_a_regression_that_cannot_work_is_refused(bias, shape, words):
    term = regression("b", 1) | bias
    with pytest.raises((InputError, ValidationError), match=words):
        plan_of(network(3, term | {"shape": term["shape"] | shape}))


@pytest.mark.parametrize("stations", [3, 70])
def test_a_hindcast_standardises_as_its_start_did(stations):
    plan = plan_of(network(stations, regression("shared", 1, given=False)))
    rows = readings(stations, range(1, 7))
    wild = [row | {"predictors": {"wind": 1e4}} if row["time"] == 5 else row for row in rows]
    calm, stormy = (
        forecast_record(
            plan, admit(plan, [Observation(**r) for r in each]), HindcastSpec(leads=[2])
        )
        for each in (rows, wild)
    )
    np.testing.assert_array_equal(calm.mean[calm.step == 6], stormy.mean[stormy.step == 6])
    assert (calm.mean[calm.step == 5] != stormy.mean[stormy.step == 5]).all()
    assert {5, 6} <= set(calm.step)
