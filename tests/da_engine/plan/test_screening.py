"""Quality control and bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate
from da_engine.plan.screening import Verdict
from tests.support.conditioning import RandomProblem
from tests.support.engine import outlook, run, walk

LINE = {
    "kind": "linear",
    "variables": ["a", "b", "c"],
    "grid": {"kind": "cartesian", "coordinates": [0, 1, 2]},
}
METHODS = [
    {"kind": "kf"},
    {"kind": "etkf", "members": 6},
    {"kind": "enkf", "members": 6},
    {"kind": "enkf", "members": 6, "localization": {"radius": 3}},
    {"kind": "letkf", "members": 6, "localization": {"radius": 3}},
]


def verdicts(system, rows):
    return [Verdict(number) for number in run(system, rows)[1].fits.verdict]


def test_each_rejected_observation_has_its_reason():
    system = walk(
        model=LINE,
        clock={"max_gap": 5},
        sensors=[
            {"kind": "direct", "variables": ["a"], "variance": 1},
            {"kind": "direct", "variables": ["b"], "variance": 1, "transform": "log"},
        ],
        quality_control={"lower": -20, "upper": 20, "max_sigma": 3},
    )
    cases = {
        Verdict.BEYOND_MAX_GAP: {"time": 7},
        Verdict.USED: {},
        Verdict.MISSING: {"value": None},
        Verdict.BEFORE_START: {"time": -1},
        Verdict.BELOW_RANGE: {"value": -21},
        Verdict.ABOVE_RANGE: {"value": 21},
        Verdict.NOT_POSITIVE: {"sensor": "b", "value": 0},
        Verdict.OFF_GRID: {"sensor": None, "location": 2.5, "variance": 1},
        Verdict.FAR_FROM_BACKGROUND: {"value": 20},
    }
    rows = [{"time": 1, "sensor": "a", "value": 1} | case for case in cases.values()]
    assert verdicts(system, rows) == list(cases)
    assert all(verdict.reason for verdict in Verdict if verdict.status == "rejected")
    assert_allclose(assimilate(system, rows).mean, [[0.5, 0, 0]], atol=1e-15)


def test_a_sensors_range_replaces_its_fields_which_replaces_the_general_one():
    sensors = [
        {"kind": "direct", "variables": ["a"]},
        {"kind": "direct", "variables": ["b"], "transform": "log"},
        {"kind": "point", "name": "gauge", "location": 0.5},
        {"kind": "linear", "name": "sum", "weights": [1, 1, 1]},
    ]
    control = {"upper": 30, "ranges": {"x": {"upper": 20}, "a": {"upper": 10}}}
    system = walk(model=LINE, quality_control=control, prior={"mean": 9, "variance": 1})
    system["sensors"] = [sensor | {"variance": 1} for sensor in sensors]
    limits = [
        *(
            ({"sensor": name}, top)
            for name, top in {"a": 10, "b": 20, "gauge": 20, "sum": 30}.items()
        ),
        ({"index": 0}, 10),
        ({"index": 2, "variance": 1}, 20),
        ({"location": 1.5, "variance": 1}, 20),
    ]
    for excess, verdict in (0, Verdict.USED), (0.1, Verdict.ABOVE_RANGE):
        rows = [row | {"time": 0, "value": top + excess} for row, top in limits]
        assert verdicts(system, rows) == [verdict] * len(rows)


def test_the_background_check_counts_the_spread_of_both_background_and_sensor():
    system = walk(prior={"mean": 0, "variance": 3}, quality_control={"max_sigma": 2})
    rows = [{"time": 0, "value": value} for value in (3.99, -4.01)]
    assert verdicts(system, rows) == [Verdict.USED, Verdict.FAR_FROM_BACKGROUND]


def test_downweighting_raises_the_variance_until_the_innovation_is_max_sigma():
    system = walk(quality_control={"max_sigma": 2, "action": "downweight"})
    method, record = run(system, [{"time": 1, "value": 10}])
    assert record.fits.verdict.tolist() == [Verdict.DOWNWEIGHTED]
    assert record.fits.error_variance.tolist() == [24]
    assert method.belief.mean[0, 0] == pytest.approx(10 / 25)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time", [10.5, 12], ids=["among others", "alone"])
def test_a_wild_value_leaves_the_analysis_as_if_it_had_not_come(method, time):
    problem = RandomProblem(1)
    system = problem.system(method) | {"quality_control": {"max_sigma": 50}}
    wild = {"time": time, "sensor": "x2", "value": 1e300}
    clean, spoilt = assimilate(system, problem.rows), assimilate(system, [wild, *problem.rows])
    assert spoilt.statuses == ["rejected"] + ["assimilated"] * len(problem.rows)
    assert_allclose(spoilt.mean[-1], clean.mean[-1], atol=1e-12)
    assert spoilt.log_likelihood == pytest.approx(clean.log_likelihood)


def test_max_gap_counts_from_the_observation_before():
    rows = [{"time": time, "value": 0} for time in (2, 4, 6, 9, 10)]
    expected = [Verdict.USED] * 3 + [Verdict.BEYOND_MAX_GAP] * 2
    assert verdicts(walk(clock={"max_gap": 2}), rows) == expected


@pytest.mark.parametrize("method", METHODS)
def test_an_analysis_ends_within_the_bounds_even_after_inflation(method):
    method = method | {"inflation": {"factor": 3}}
    system = walk(model=LINE, method=method, bounds={"x": {"upper": 1}, "a": {"lower": 0}})
    rows = [
        {"time": 1, "sensor": name, "value": v} for name, v in {"a": -9, "b": -9, "c": 9}.items()
    ]
    states = run(system, rows)[0].belief.states
    assert (states[:, 0].min(), states[:, 2].max()) == (0, 1)
    assert states[:, 1].mean() < -1


def test_neither_the_prior_nor_model_error_takes_a_member_out_of_bounds():
    system = walk(method={"kind": "etkf", "members": 200}, bounds={"level": {"lower": 0}})
    for error in None, {"variance": 1}:
        report = outlook(system | {"model_error": error}, steps=3, quantiles=[1e-9]).report
        assert np.all(report[:, 2] == 0)
