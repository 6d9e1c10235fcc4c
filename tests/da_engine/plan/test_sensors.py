import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm

from da_engine import BlowUp, InputError, assimilate
from da_engine.geometry import places
from da_engine.geometry.layout import Layout
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.state.system import System
from tests.support.conditioning import condition
from tests.support.engine import analyse, plan_of, walk

LOG = [{"kind": "direct", "variance": 0.04, "transform": "log"}]


def test_every_kind_of_sensor_has_its_value_tangent_and_adjoint():
    model = {"kind": "equations", "map": dict.fromkeys("abc", "0"), "grid": {"kind": "ring"}}
    sensors = [
        {"kind": "direct", "stride": 2},
        {"kind": "linear", "name": "mix", "weights": {"a": 2, "b": 1}, "transform": "log"},
        {"kind": "expression", "name": "flow", "expression": "k * b**2 + rain * t"},
        {"kind": "expression", "name": "ratio", "expression": "a / c", "transform": "log"},
        {"kind": "point", "name": "gauge", "location": -0.25},
    ]
    plan = plan_of(
        walk(
            model=model | {"parameters": {"k": 1}, "inputs": {"rain": 3}, "dt": 0.5},
            sensors=[sensor | {"variance": 1} for sensor in sensors],
            estimate={"k": {"variance": 1, "transform": "log"}},
        )
    )
    rows = [{"sensor": name, "offset": 0.5} for name in plan.sensors.names]
    rows += [{"index": 1, "variance": 1}, {"location": 1.5, "variance": 1}]
    rows = admit(plan, [Observation(time=2, value=1, **row) for row in rows])
    (observed,) = by_step(System(plan), rows, np.arange(len(rows)))

    def by_hand(a, b, c, log_k):
        named = np.array([a, c, 2 * a + b, np.exp(log_k) * b**2 + 6, a / c, 0.75 * a + c / 4]) + 0.5
        named[[2, 4]] = np.log(named[[2, 4]])
        return np.append(named, [b, (b + c) / 2])

    z = np.array([0.7, 1.3, 2.1, -0.4])
    slopes = np.array([by_hand(*z + h) - by_hand(*z - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    W = np.zeros((8, 4))
    observed.add_gradient(z[None], np.eye(8), W)
    assert_allclose(observed.apply(np.array([z, 2 * z]), 4), [by_hand(*z), by_hand(*2 * z)])
    assert_allclose(observed.tangent(z[None], 4, np.eye(4)), slopes, atol=1e-8)
    assert_allclose(W.T, slopes, atol=1e-8)


def test_a_log_sensor_has_a_log_normal_likelihood():
    found = assimilate(
        walk(prior={"mean": 3, "variance": 0}, sensors=LOG), [{"time": 1, "value": 4}]
    )
    assert found.innovations[0] == pytest.approx(np.log(4 / 3))
    assert found.log_likelihood == pytest.approx(lognorm(0.2, scale=3).logpdf(4))


def test_a_log_sensor_of_an_exponential_is_a_linear_one():
    sensor = LOG[0] | {"kind": "expression", "name": "count", "expression": "exp(level)"}
    for method in {"kind": "kf"}, {"kind": "etkf", "members": 4}:
        found = assimilate(walk(sensors=[sensor], method=method), [{"time": 1, "value": np.e**2}])
        assert_allclose([found.mean[0, 0], found.sd[0, 0] ** 2], [2 / 1.04, 0.04 / 1.04])


def test_a_log_sensor_pulls_back_a_prediction_that_has_no_logarithm():
    rows = [{"time": time, "value": 5} for time in range(3)]
    found = assimilate(walk(prior={"mean": -1, "variance": 100}, sensors=LOG), rows)
    assert_allclose(found.mean[:, 0], 5, rtol=0.01)


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 5}])
def test_a_formula_outside_its_domain_is_named(method):
    sensor = {"kind": "expression", "name": "flow", "expression": "sqrt(level - 1)", "variance": 1}
    with pytest.raises(BlowUp, match="sensor 'flow' has no value at step 3"):
        assimilate(walk(sensors=[sensor], method=method), [{"time": 3, "value": 1}])


@pytest.mark.parametrize("seen", [range(6), [0, 1, 4]], ids=["whole ring", "part of it"])
def test_correlated_sensors_keep_their_correlation_under_a_rows_own_variance(seen):
    at, y = np.array(seen), np.cos(seen)
    sd = np.where(at == 1, 3, 1)
    sensor = {"kind": "direct", "variance": 1, "correlation": {"kind": "exponential", "length": 2}}
    rows = [
        {"time": 0, "index": index, "value": value, "variance": 9 if index == 1 else None}
        for index, value in zip(seen, y, strict=True)
    ]
    found = assimilate(walk(model={"kind": "lorenz96", "size": 6}, sensors=[sensor]), rows)
    R = np.outer(sd, sd) * np.exp(-3 / np.pi * abs(np.sin(np.pi * (at - at[:, None]) / 6)))
    mean, _, density = condition(np.zeros(6), np.eye(6), np.eye(6)[at], R, y)
    assert_allclose(found.mean[0], mean, atol=1e-12)
    assert found.log_likelihood == pytest.approx(density)


def test_two_readings_of_a_correlated_sensor_in_one_step_are_independent():
    system = walk(model={"kind": "linear", "variables": ["a", "b"]})
    system["sensors"] = [{"kind": "direct", "covariance": [[1, 0.5], [0.5, 1]]}]
    rows = [{"time": time, "sensor": "a", "value": 3} for time in (0.9, 1.1)]
    assert assimilate(system, rows).mean[0].tolist() == pytest.approx([2, 0])


def test_correlated_observations_that_would_need_a_huge_matrix_are_refused():
    sensor = {"kind": "direct", "variance": 1, "correlation": {"kind": "soar", "length": 1}}
    system = walk(model={"kind": "lorenz96", "size": 7000}, sensors=[sensor])
    rows = [{"time": 0, "index": index, "value": 0} for index in range(6999)]
    with pytest.raises(InputError, match="thin them"):
        assimilate(system | {"method": {"kind": "etkf", "members": 3}}, rows)


def test_stated_variances_are_kept_to_the_last_digit():
    sensors = [
        {"kind": "direct", "variance": 0.5},
        {"kind": "linear", "name": "s", "weights": [1], "covariance": [[0.3]]},
    ]
    assert plan_of(walk(sensors=sensors)).sensors.variance.tolist() == [0.5, 0.3]


@pytest.fixture
def searches(monkeypatch):
    """How many locations each search of a grid was for."""
    counts, search = [], places.interpolation
    monkeypatch.setattr(places, "interpolation", lambda *a: counts.append(len(a[2])) or search(*a))
    return counts


def test_a_batch_searches_the_grid_once_for_each_distinct_place(searches):
    at = [(0, 0.5), (0, 2.25), (1, 2.25), (1, 1.5), (2, 0.5)]
    rows = [{"time": t, "location": x, "value": x, "variance": 1} for t, x in at]
    rows[1]["value"] = 1e3
    model = {"kind": "linear", "variables": list("abcd"), "grid": {"kind": "ring"}}
    prior = {"mean": [0, 1, 2, 3], "variance": 1}
    found = assimilate(walk(model=model, prior=prior, quality_control={"max_sigma": 4}), rows)
    assert searches == [3]
    assert_allclose(found.innovations, [0, 1e3 - 2.25, 0, 0, 0], atol=1e-12)


def test_point_sensors_share_a_search_and_later_places_get_their_own(searches):
    sensors = [{"kind": "point", "name": f"s{x}", "location": x, "variance": 1} for x in (2.5, 0.5)]
    rows = [{"sensor": "s2.5", "value": 0}, {"location": 1.25, "value": 0, "variance": 1}]
    members = np.array([np.arange(4.0) - 1, np.arange(4.0) + 1])
    found = analyse(members, rows, {"kind": "etkf"}, Layout.ring(4), sensors=sensors)
    assert searches == [2, 1]
    assert_allclose(found.record.fits.innovation, [-2.5, -1.25])


@pytest.mark.parametrize(
    ("sensor", "complaint"),
    [
        ({"kind": "direct", "variables": ["levle"]}, "variables: .* did you mean 'level'"),
        ({"kind": "direct", "variables": [1]}, "variables: 1 is not an index"),
        ({"kind": "direct", "variance": 0}, "variance: must be above zero"),
        ({"kind": "linear", "name": "s", "weights": [1, 2]}, "weights: has 2 values"),
        ({"kind": "linear", "name": "s", "weights": {}}, "weights: are all zero"),
        (
            {"kind": "expression", "name": "s", "expression": "2 * lvel"},
            "expression: at position 5",
        ),
        ({"kind": "point", "name": "s", "location": 1}, "location: .* give a grid"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused_by_its_field(sensor, complaint):
    with pytest.raises(InputError, match=rf"^sensors\.0\.{complaint}"):
        plan_of(walk(sensors=[{"variance": 1} | sensor]))
