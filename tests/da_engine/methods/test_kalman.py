"""Many cycles of the Kalman filter in one compiled call, against the same cycles one by one."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import BlowUp
from da_engine.cycling import checkpoint_of, cycle, resume
from da_engine.methods import kalman
from da_engine.observing.admission import admit
from da_engine.record import Role
from da_engine.spec.observations import Observation
from tests.support.engine import plan_of, run, walk

BASE = {
    "model": {"kind": "linear", "variables": ["a", "b"], "matrix": [[0.9, 0.3], [-0.2, 0.8]]},
    "prior": {"mean": [1, -1], "variance": [2, 3]},
    "model_error": {"variance": [0.1, 0.2]},
    "sensors": [
        {"kind": "direct", "variables": ["a"], "variance": 0.5},
        {"kind": "linear", "name": "sum", "weights": {"a": 1, "b": 2}, "variance": 1},
    ],
    "method": {"kind": "kf"},
}
CHANGES = {
    "plain": {},
    "no noise": {"model_error": None},
    "noise at analyses": {"model_error": {"variance": 0.1, "every": "analysis"}},
    "inflated": {"method": {"kind": "kf", "inflation": {"factor": 1.1}}},
    "memory": {"model_error": {"variance": 0.1, "memory": {"kind": "exponential", "timescale": 3}}},
    "periodic bias": {"bias": [{"name": "p", "enters": "state", "variance": 1, "period": 7}]},
    "biases": {
        "bias": [
            {"name": "s", "enters": "state", "variance": 1, "persistence": 0.9},
            {"name": "o", "enters": "output", "mean": 0.5, "variance": 0},
            {"name": "k", "enters": "state", "mean": 0.2, "variance": 0},
            {"name": "r", "enters": "sensor", "variance": 1, "noise_variance": 0.01},
        ]
    },
}


def observations(plan, first):
    """Gaps short and long, a sensor that drops out, and offsets on some rows."""
    rng, steps = np.random.default_rng(0), [first, 3, 4, 5, 9, 10, 11, 200, 201, 203, 204]
    rows = [
        Observation(time=step, sensor=sensor, value=rng.normal(), offset=0.3 * (step > 201))
        for step in steps
        for sensor in ["a", "sum"][: 1 + (step not in (9, 10))]
    ]
    return admit(plan, rows)


@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("name", CHANGES)
def test_cycles_at_once_record_what_they_do_one_by_one(name, first, monkeypatch):
    plan, calls, compiled = plan_of(BASE | CHANGES[name]), [], kalman.filter_affine
    monkeypatch.setattr(kalman, "filter_affine", lambda *a: calls.append(a) or compiled(*a))
    rows, roles = observations(plan, first), get_args(Role)
    found = cycle(resume(plan), rows, roles)
    monkeypatch.setattr(kalman, "SMALL", 0)
    expected = cycle(resume(plan), rows, roles)
    assert len(calls) == 4
    assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-12)
    tables = [(found.track(role), expected.track(role)) for role in roles]
    for ours, theirs in [*tables, (found.fits, expected.fits)]:
        for column, values in vars(theirs).items():
            assert_allclose(vars(ours)[column], values, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", CHANGES)
def test_the_division_into_batches_changes_no_bit(name):
    plan = plan_of(BASE | CHANGES[name])
    rows, checkpoint, means = observations(plan, 0), None, []
    for step in np.unique(rows.step):
        method = resume(plan, checkpoint)
        means.append(cycle(method, rows[rows.step == step]).track("analysis").mean)
        checkpoint = checkpoint_of(method)
    whole = resume(plan)
    assert_array_equal(cycle(whole, rows).track("analysis").mean, np.vstack(means))
    assert_array_equal(whole.belief.root, method.belief.root)


def test_an_overflow_among_many_cycles_is_reported_at_its_step():
    model = {"kind": "linear", "variables": ["seen", "hidden"], "matrix": [[1, 0], [0, 1e10]]}
    system = walk(model=model, sensors=[{"kind": "direct", "variables": ["seen"], "variance": 1}])
    with pytest.raises(BlowUp) as caught:
        run(system, [{"time": step, "value": 0} for step in range(1, 40)])
    # The variance is 1e20 to the power of the step.
    assert caught.value.step == 16
