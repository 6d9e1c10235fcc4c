"""The Kalman filter that keeps its covariance by station, against the one that keeps it whole."""

import tracemalloc

import numpy as np
import pytest

from da_engine import assimilate
from da_engine.core.errors import InputError
from da_engine.plan import stations
from da_engine.plan.footprint import estimated_bytes
from tests.support.engine import outlook, plan_of, run
from tests.support.stations import last_report, network, readings, regression, textbook

COUNT = 24
OWN = regression("own", 0.1, per_sensor=True, noise_variance=0.003)
SHARED = regression("shared", 0.4, noise_variance=0.02)
DAY = {"name": "day", "enters": "sensor", "shape": "uniform", "variance": 0.5}
DAY |= {"noise_variance": 0.5, "persistence": 0}
PAIRS = np.kron(np.eye(COUNT // 2), [[0.9, 0.3], [-0.2, 0.8]]).tolist()
SENSORS = [
    {"kind": "direct", "variance": 0.5},
    {"kind": "linear", "name": "sum", "weights": {"s0": 1, "s5": 2}, "variance": 0.1},
    {"kind": "expression", "name": "square", "expression": "s2 * s3 + s2", "variance": 2},
    {"kind": "expression", "name": "clock", "expression": "0.01 * t", "variance": 2},
]


def bias(enters, shape="per_variable", **more):
    return {"name": f"{enters} {shape}", "enters": enters, "shape": shape, "variance": 0.1} | more


SYSTEMS = {
    "no shared column": network(COUNT, OWN),
    "fixed shared columns": network(COUNT, OWN, regression("shared", 1, given=False)),
    "fading noise": network(
        COUNT, OWN | {"persistence": -0.9}, DAY, SHARED | {"every": "analysis"}
    ),
    "steps that mix": network(
        COUNT,
        OWN | {"sensors": ["s1", "s7", "s8"]},
        bias("state", "uniform", noise_variance=0.01),
        bias("output", period=7, noise_variance=0.01),
        bias("sensor"),
        model=network(COUNT)["model"] | {"matrix": PAIRS},
        method={"kind": "kf", "inflation": {"factor": 1.02}},
        bounds={"s4": {"lower": 0}},
        quality_control={"max_sigma": 1.5},
    ),
    "sensors that join": network(COUNT, OWN, SHARED, sensors=SENSORS),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_number_is_that_of_the_whole_covariance(name, monkeypatch):
    system, rows = SYSTEMS[name], readings(COUNT, [0, 1, 2, 2.2, 2.3, 5, 30])
    rows += readings(COUNT, [31], silent=0.9)
    rows.append({"time": 5.1, "index": 3, "value": 1, "predictors": {"wind": 8}})
    for extra in system["sensors"][1:]:
        rows.append({"time": 2, "sensor": extra["name"], "value": 1, "predictors": {"wind": 2}})

    def numbers():
        result = assimilate(system, rows)
        ahead = outlook(system, rows, steps=4, every=3, predictors={"wind": 9})
        return [*last_report(result), result.innovations, result.log_likelihood, ahead.sensors]

    assert plan_of(system).stations
    by_station = numbers()
    monkeypatch.setattr(stations, "_QUICK_WHOLE", 1000)
    assert not plan_of(system).stations
    for ours, whole in zip(by_station, numbers(), strict=True):
        np.testing.assert_allclose(ours, whole, rtol=1e-9, atol=1e-10)


@pytest.fixture
def few_rows(monkeypatch):
    """As few joint rows as the largest systems keep."""
    monkeypatch.setattr(stations, "_ROW_FOR_EACH", 0)
    monkeypatch.setattr(stations, "_VALUES", 0)


def against_the_textbook(days):
    """The largest errors of a mean, in sds, and of an sd, as a share of it."""
    system, rows = network(COUNT, SHARED, OWN), readings(COUNT, range(1, days))
    mean, sd = last_report(assimilate(system, rows))
    exact = textbook(COUNT, rows, level=(1, 0.01), shared=(0.4, 0.02), own=(0.1, 0.003))
    held = plan_of(system).stations
    assert 2 * days > held.most, "no compression would be tested"
    assert len(run(system, rows)[0].belief.root) <= held.rows
    return abs((mean - exact[0]) / exact[1]).max(), abs(sd / exact[1] - 1).max()


def test_a_compression_loses_nothing_while_there_is_a_row_for_each_column():
    assert max(against_the_textbook(60)) < 1e-10


def test_a_compression_to_few_rows_loses_little(few_rows):
    of_mean, of_sd = against_the_textbook(60)
    assert 1e-6 < of_mean < 0.1
    assert of_sd < 0.01


def test_a_checkpoint_goes_on_bit_for_bit_and_only_with_the_same_stations(few_rows):
    system = network(COUNT, SHARED, OWN, DAY)
    early, late = readings(COUNT, range(1, 8)), readings(COUNT, range(8, 15), seed=1)
    checkpoint = assimilate(system, early).checkpoint
    whole, second = assimilate(system, early + late), assimilate(system, late, checkpoint)
    np.testing.assert_array_equal(last_report(second), last_report(whole))
    with pytest.raises(InputError, match="the station of each column"):
        assimilate(system | {"model": system["model"] | {"matrix": PAIRS}}, late, checkpoint)


def test_thousands_of_stations_stay_within_their_estimate_of_memory():
    system, rows = network(3000, SHARED, OWN), readings(3000, [1, 2])
    tracemalloc.start()
    assimilate(system, rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < estimated_bytes(plan_of(system)) < 8 * 9002**2  # one whole covariance


def test_without_a_regression_only_what_cannot_be_kept_whole_is_kept_by_station():
    assert not plan_of(network(5000)).stations
    assert plan_of(network(5001)).stations
    memory = {"variance": 1, "memory": {"kind": "exponential", "timescale": 2}}
    with pytest.raises(InputError, match=r"method\.kind.*not with a memory"):
        plan_of(network(5001, model_error=memory))
