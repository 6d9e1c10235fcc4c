"""Sensor biases that are linear in predictors."""

import numpy as np
import pytest
from pydantic import ValidationError

from da_engine import assimilate, run_experiment
from da_engine.core.errors import InputError
from da_engine.plan.admission import admit
from da_engine.results.standards import standards_in
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.workflows.hindcast import forecast_record
from tests.support.engine import plan_of, run
from tests.support.stations import PREDICTORS, last_report, network, readings, regression, textbook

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


def widening(stations, days):
    """Wind has a trend. Cloud stands still, then hardly moves, and then varies."""
    rows = readings(stations, range(1, days + 1), gaps=0)
    for row in rows:
        x, day = row["predictors"], row["time"]
        wind, cloud = 2 * day, (x["cloud"] - 0.5) * (0 if day < 3 else 1e-4 if day < 5 else 1)
        row["value"] += 0.3 * wind - 2 * (cloud - x["cloud"]) - 2
        row["predictors"] = {"wind": x["wind"] + wind, "cloud": cloud}
    return rows


def frame_of(system, result):
    standard = standards_in(plan_of(system).regressions, result.checkpoint.arrays)["shared"]
    return {"centre": standard.centre, "scale": standard.scale}


BOTH = regression("shared", 0.4, given=False), regression("own", 0.1, given=False, per_sensor=True)


@pytest.mark.parametrize(
    ("stations", "method"),
    [
        (3, {"kind": "kf"}),
        (25, {"kind": "kf"}),
        (3, {"kind": "ks", "window": 2}),
        (3, {"kind": "etkf", "members": 12}),
        (3, {"kind": "ienks", "members": 12, "window": 2, "update": "square_root"}),
        (3, {"kind": "4dvar", "window": 2, "background": {"kind": "carried"}}),
    ],
)
def test_found_frames_give_least_squares_in_the_latest(stations, method):
    rows, system = widening(stations, 14), network(stations, *BOTH, noise=0, method=method)
    assert bool(plan_of(system).stations) == (stations == 25)
    result = assimilate(system, rows)
    frame = frame_of(system, result)
    mean, sd, _ = textbook(stations, rows, level=(1, 0), shared=(0.4, 0), own=(0.1, 0), **frame)
    np.testing.assert_allclose(last_report(result) / sd, [mean / sd, sd / sd], atol=1e-6)
    spread = np.std([[row["predictors"][n] for n in PREDICTORS] for row in rows], axis=0)
    assert (spread / 1.5 < frame["scale"]).all()


@pytest.mark.parametrize(
    ("term", "fields"),
    [
        ({"mean": [1, -0.5]}, {}),
        ({"mean": [1, -0.5], "persistence": 0.9}, {}),
        ({"mean": [1, -0.5], "variance": [0.4, 0]}, {}),
        ({}, {"method": {"kind": "none"}}),
    ],
)
def test_a_found_frame_ends_as_if_it_had_been_given(term, fields):
    rows, term = widening(3, 14), BOTH[0] | term
    if term["variance"] == [0.4, 0]:
        term["shape"] = term["shape"] | {"scale": {"cloud": 0.25}}
    found = assimilate(system := network(3, term, **fields), rows)
    frame = {name: each.tolist() for name, each in frame_of(system, found).items()}
    given = assimilate(network(3, term | {"shape": term["shape"] | frame}, **fields), rows)
    np.testing.assert_allclose(last_report(found), last_report(given), atol=1e-8)


def test_each_filter_of_a_bank_is_rewritten():
    rows = widening(3, 14)
    found = assimilate(system := network(3, BOTH[0], **WEIGHED), rows)
    frame = {name: each.tolist() for name, each in frame_of(system, found).items()}
    term = BOTH[0] | {"shape": BOTH[0]["shape"] | frame}
    mean, sd = last_report(assimilate(network(3, term, **WEIGHED), rows))
    assert (abs(last_report(found)[0] - mean) < 0.1 * sd).all()


@pytest.mark.parametrize("method", [{"kind": "3dvar"}, {"kind": "etkf", "members": 8}])
def test_methods_without_a_whole_covariance_follow_a_trend(method):
    rows = widening(6, 40)
    innovations = assimilate(network(6, BOTH[0], noise=0, method=method), rows).innovations
    # The observations' error is 0.7, and the trend adds 0.6 a day.
    assert np.sqrt(np.mean(innovations[len(rows) // 4 :] ** 2)) < 1.4


@pytest.mark.parametrize("shape", [{}, {"centre": 0}, {"scale": 3}])
def test_exact_linear_data_with_a_trend_are_soon_forecast_exactly(shape):
    term = regression("shared", 1, given=False)
    term["shape"] |= {"predictors": ["age"], **shape}
    rows = [
        {"time": t, "sensor": "s0", "value": 0.2 * t - 1, "predictors": {"age": 10 + t}}
        for t in range(1, 41)
    ]
    system = network(1, term, noise=0, sensors=[{"kind": "direct", "variance": 1e-8}])
    assert abs(assimilate(system, rows).innovations[2:]).max() < 1e-5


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
        ({"variance": None, "covariance": [[1, 0], [0, 1]]}, {"scale": {}}, "needs shape.scale"),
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
