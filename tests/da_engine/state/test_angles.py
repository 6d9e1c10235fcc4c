"""A sensor with a `period` reads an angle, and an innovation is the shorter way round."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate, run_experiment
from da_engine.geometry.layout import Layout
from tests.support.engine import analyse, outlook, walk

COMPASS = [{"kind": "direct", "variance": 1, "period": 360}]
METHODS = [
    {"kind": "kf"},
    {"kind": "etkf", "members": 5},
    {"kind": "enkf", "members": 5},
    {"kind": "ks", "window": 2},
    {"kind": "ienks", "members": 5, "window": 2},
    {"kind": "3dvar"},
    {"kind": "4dvar", "window": 2},
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["kind"])
def test_crossing_north_is_the_same_as_counting_on(method):
    system = walk(prior={"mean": 358, "variance": 4}, model_error={"variance": 2}, method=method)
    wrapped, straight = (
        assimilate(system | fields, [{"time": t, "value": v} for t, v in enumerate(values, 1)])
        for fields, values in (({"sensors": COMPASS}, (359, 1, -358)), ({}, (359, 361, 362)))
    )
    assert_allclose(wrapped.mean, straight.mean)
    assert_allclose(wrapped.innovations, straight.innovations, atol=1e-9)
    assert wrapped.log_likelihood == pytest.approx(straight.log_likelihood)


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 30}])
@pytest.mark.parametrize("north", [1000, -1000])
def test_a_target_is_tracked_where_its_bearing_jumps(method, north):
    """The reported bearing jumps in the north, and atan2 in the south."""
    east = np.linspace(-100, 100, 21)
    bearing = {"kind": "expression", "name": "bearing", "variance": 0.01, "period": 360}
    system = {
        "model": {"kind": "equations", "map": {"x": "x + 10"}, "parameters": {"y": north}},
        "prior": {"mean": -80, "variance": 900},
        "model_error": {"variance": 4},
        "sensors": [bearing | {"expression": "atan2(x, y) * 180 / pi"}],
        "method": method,
    }
    read = np.degrees(np.arctan2(east, north)) % 360
    found = assimilate(system, [{"time": t, "value": value} for t, value in enumerate(read)])
    assert abs(found.mean[:, 0] - east).max() < 1
    assert outlook(system, steps=8).sensors[-1, 1, 0] < 3


def test_an_ensemble_opposite_to_the_observation_is_not_torn_in_two():
    rows = [{"sensor": "x0", "value": 0.5}]
    found = analyse([[179.0], [181.0]], rows, {"kind": "etkf"}, Layout.ring(1), sensors=COMPASS)
    assert_allclose(found.record.fits.background_variance, 2)
    assert_allclose(found.record.fits.innovation, -179.5)


def test_a_twin_observes_an_angle():
    twin = walk(model_error={"variance": 100}, sensors=COMPASS, truth={"steps": 300, "initial": 0})
    (run,) = run_experiment(twin).runs
    assert run.scores.analysis_rmse < 1


def test_an_angle_has_no_logarithm():
    with pytest.raises(ValueError, match="period: cannot go with a transform"):
        assimilate(walk(sensors=[COMPASS[0] | {"transform": "log"}]), [])
