import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from da_engine import InputError
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian
from da_engine.workflows.analyse import analyse_forecast
from tests.support.engine import analyse, plan_of
from tests.support.windows import admitted


def single(layout, correlation=None, **fields):
    background = {"kind": "fixed", "variance": 1, "correlation": correlation}
    method = {"kind": "3dvar", "background": background}
    return plan_of({"model": {"kind": "external"}, "method": method, **fields}, layout)


@pytest.mark.parametrize(("side", "tolerance"), [(8, 1e-9), (60, 0.05)])
def test_a_single_forecast_is_analysed_by_optimal_interpolation(side, tolerance):
    rng, points = np.random.default_rng(0), np.mgrid[:side, :side].reshape(2, -1).T.astype(float)
    layout = Layout(Cartesian(), (Field("x", points, np.arange(side**2)[None]),))
    plan, forecast = single(layout, {"kind": "soar", "length": 4}), rng.normal(size=(1, side**2))
    seen, d = rng.choice(side**2, 20, replace=False), rng.normal(size=20)
    rows = [
        {"index": index, "value": forecast[0, index] + miss, "variance": 0.5}
        for index, miss in zip(seen.tolist(), d, strict=True)
    ]
    result = analyse_forecast(plan, None, forecast.copy(), admitted(plan, rows))
    z = cdist(points, points[seen]) / 4
    BH = (1 + z) * np.exp(-z)
    K = BH @ np.linalg.inv(BH[seen] + 0.5 * np.eye(20))
    assert_allclose(result.members[0], forecast[0] + K @ d, atol=tolerance)
    variance = 1 - (K * BH).sum(axis=1) if side == 8 else np.nan
    assert_allclose(result.record.track("analysis").variance[0], variance)


def test_a_stream_of_single_forecasts_carries_its_bias_and_nothing_of_the_state():
    bias = {"name": "b", "enters": "output", "shape": "uniform", "variance": 1}
    plan, checkpoint, learnt = single(Layout.placeless(3), bias=[bias]), None, 0
    for step, has_rows in enumerate([True, False, True, True], start=1):
        rows = [{"index": 0, "value": 3, "variance": 1}] * has_rows
        result = analyse_forecast(plan, checkpoint, np.zeros((1, 3)), admitted(plan, rows))
        share = (3 - learnt) / 3 * has_rows
        checkpoint, learnt = result.checkpoint, learnt + share
        assert checkpoint.step == step
        assert_allclose(result.members, [[share, 0, 0]])
        report = result.record.track("analysis").mean
        assert_allclose(report, [[share + learnt, learnt, learnt, learnt]])
    assert checkpoint.arrays["belief.mean"].shape == (1, 1)


@pytest.mark.parametrize(
    ("forecast", "predicted", "complaint"),
    [
        ([[1, 2], [3, 4]], None, "has 2 members"),
        ([[1, np.nan]], None, "variable 1"),
        ([[1, 2]], np.ones((1, 1)), "no derivative"),
    ],
)
def test_3dvar_refuses_what_is_not_one_sound_forecast(forecast, predicted, complaint):
    plan = single(Layout.placeless(2))
    with pytest.raises(InputError, match=complaint):
        analyse_forecast(plan, None, np.array(forecast, float), admitted(plan, []), predicted)


def test_parameters_are_not_updated_before_the_members_have_run_with_them():
    system = {
        "model": {"kind": "external"},
        "method": {"kind": "etkf", "members": 5},
        "estimate": {"gain": {"mean": 2, "variance": 1}},
    }
    plan = plan_of(system, Layout.placeless(1))
    rows, members = (
        admitted(plan, [{"index": 0, "value": 9, "variance": 1}]),
        np.arange(5.0)[:, None],
    )
    drawn = analyse_forecast(plan, None, members.copy(), rows[:0]).parameters["gain"]
    first = analyse_forecast(plan, None, members.copy(), rows)
    assert_array_equal(first.parameters["gain"], drawn)
    assert first.record.track("analysis").mean[:, 1] == pytest.approx([2])
    second = analyse_forecast(plan, first.checkpoint, drawn[:, None].copy(), rows)
    assert second.parameters["gain"].mean() == pytest.approx(5.5)


MEMBERS, ETKF, PLACELESS = [[1.0], [2.0], [4.0], [7.0]], {"kind": "etkf"}, Layout.placeless(1)
SEEN = {"index": 0, "value": 3, "variance": 1}


@pytest.mark.parametrize("value", [None, 99])
def test_a_null_predicted_for_an_unused_observation_costs_no_member(value):
    unused = {"value": value, "variance": 1, "predicted": [1, None, None, None]}
    control = {"upper": 10}
    result = analyse(MEMBERS, [SEEN, unused], ETKF, PLACELESS, quality_control=control)
    assert_allclose(result.members, analyse(MEMBERS, [SEEN], ETKF, PLACELESS).members)


def test_too_many_nulls_in_predicted_are_blamed_on_the_observations():
    row = {"value": 1, "variance": 1, "predicted": [1, None, None, None]}
    with pytest.raises(InputError, match=r"^observations: 1 of the 4 members .* `predicted`"):
        analyse(MEMBERS, [row], ETKF, PLACELESS)


def test_a_sensors_bias_gives_identical_members_no_spread():
    sensors = [{"kind": "direct", "variance": 1}]
    bias = [{"name": "b", "enters": "sensor", "variance": 1, "noise_variance": 1}]
    with pytest.raises(InputError, match="no spread"):
        analyse([[1.0]] * 4, [SEEN], ETKF, PLACELESS, sensors=sensors, bias=bias)
