"""A client runs a model that is wrong, and sends each forecast to be analysed."""

import numpy as np
import pytest

from da_engine.geometry.layout import Layout
from da_engine.plan import Plan
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec
from da_engine.workflows.analyse import analyse_forecast
from tests.support.engine import analyse

M = np.array([[0.9, 0.3], [-0.3, 0.9]])
BIAS = np.array([0.3, -0.2])
CYCLES = 120


def stream(true_entry, **fields):
    """Returns the RMSE over the second half, the last report, and the last cycle."""
    # The same seed as the stream's, which must not make their draws alike.
    rng, checkpoint, errors = np.random.default_rng(0), None, []
    spec = SystemSpec(
        model={"kind": "external", "size": 2, "grid": {"kind": "ring"}},
        model_error={"variance": 0.001},
        sensors=[{"kind": "direct", "variance": 0.01}],
        method={"kind": "etkf", "members": 30},
        **fields,
    )
    plan = Plan(spec, spec.model.grid.layout(2))
    x, members, push = np.ones(2), rng.normal(size=(30, 2)), 0
    for time in range(1, CYCLES + 1):
        x = M @ x + BIAS * (true_entry == "state")
        truth = x + BIAS * (true_entry == "output")
        values = truth + BIAS * (true_entry == "sensor") + 0.1 * rng.normal(size=2)
        rows = [Observation(time=time, sensor=f"x{i}", value=y) for i, y in enumerate(values)]
        result = analyse_forecast(plan, checkpoint, members @ M.T + push, admit(plan, rows))
        members, checkpoint = result.members, result.checkpoint
        if result.parameters:
            push = np.column_stack(list(result.parameters.values()))
        report = result.record.track("analysis").mean[-1]
        errors.append(report[:2] - truth)
    return np.sqrt(np.mean(np.square(errors[CYCLES // 2 :]))), report, result


@pytest.mark.parametrize(
    ("enters", "how"),
    [
        ("state", {"variance": 0.25}),
        ("output", {"variance": 0.25}),
        ("sensor", {"variance": 0.25}),
        ("state", {"separate": {"gamma": 0.2}}),
    ],
)
def test_the_bias_is_learnt_and_the_stream_beats_the_same_without_it(enters, how):
    blind, *_ = stream(enters)
    aware, report, result = stream(enters, bias=[{"name": "b", "enters": enters} | how])
    assert aware < blind / 2
    assert report[2:] == pytest.approx(BIAS, abs=0.05)
    restart = report[:2] - report[2:] * (enters == "output")
    assert result.members.mean(axis=0) == pytest.approx(restart)


def test_each_member_is_given_the_parameters_to_run_with_next():
    estimate = {name: {"mean": 0, "variance": 0.25} for name in ("u", "v")}
    error, report, result = stream("state", estimate=estimate)
    assert error < stream("state")[0] / 2
    assert report[2:] == pytest.approx(BIAS, abs=0.05)
    assert [values.mean() for values in result.parameters.values()] == pytest.approx(report[2:])


def test_a_first_cycle_learns_only_the_parameters_that_a_sensor_reads():
    # The state is known to be 2, so x0 + gauge = 5 is a reading of 3 from N(0, 1).
    found = analyse(
        np.full((20, 1), 2.0) + 1e-9 * np.arange(20)[:, None],
        [{"value": 5}],
        {"kind": "etkf"},
        Layout.placeless(1),
        sensors=[{"kind": "expression", "name": "y", "expression": "x0 + gauge", "variance": 1}],
        estimate={name: {"mean": 0, "variance": 1} for name in ("gauge", "drag")},
    )
    moments = {name: (each.mean(), each.var(ddof=1)) for name, each in found.parameters.items()}
    assert moments["gauge"] == pytest.approx((1.5, 0.5))
    assert moments["drag"] == pytest.approx((0, 1))
