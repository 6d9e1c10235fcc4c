"""Many cycles of a filter in one compiled call, against the same cycles one by one."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import BlowUp
from da_engine.methods.filters.base import Filter
from da_engine.methods.record import Role
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.workflows.cycling import checkpoint_of, cycle, resume
from tests.support.engine import plan_of, run, walk

BASE = {
    "model": {"kind": "linear", "variables": ["a", "b"], "matrix": [[0.9, 0.3], [-0.2, 0.8]]},
    "prior": {"mean": [1, -1], "variance": [2, 3]},
    "model_error": {"variance": [0.1, 0.2]},
    "sensors": [
        {"kind": "direct", "variables": ["a"], "variance": 0.5},
        {"kind": "linear", "name": "sum", "weights": {"a": 1, "b": 2}, "variance": 1},
    ],
}
EQUATIONS = {
    "kind": "equations",
    "tendencies": {"a": "b + 0.1 * sin(t)", "b": "-k * sin(a) - 0.1 * b"},
    "parameters": {"k": 1},
    "dt": 0.1,
}
METHODS = {
    "kf": {"kind": "kf"},
    "etkf": {"kind": "etkf", "members": 6},
    "rotated": {"kind": "etkf", "members": 3, "rotate": True},
    "enkf": {"kind": "enkf", "members": 6},
}
CHANGES = {
    "plain": {},
    "no noise": {"model_error": None},
    "noise at analyses": {"model_error": {"variance": 0.1, "every": "analysis"}},
    "inflated": {"method": {"inflation": {"factor": 1.1}}},
    "outliers": {"quality_control": {"max_sigma": 1}},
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
NONLINEAR_CHANGES = {
    "parameter": {"estimate": {"k": {"mean": 1.1, "variance": 0.01, "noise_variance": 1e-4}}},
    "tendency bias": {"bias": [{"name": "f", "enters": "tendency", "variance": 0.1}]},
    "known tendency": {"bias": [{"name": "f", "enters": "tendency", "mean": 0.1, "variance": 0}]},
    "late start": {"clock": {"start": -0.1}},
}
CASES = [
    (method, change)
    for method in METHODS
    for change in CHANGES | ({} if method == "kf" else NONLINEAR_CHANGES)
]


def plan_for(method, change):
    fields = (CHANGES | NONLINEAR_CHANGES)[change]
    system = BASE | ({} if method == "kf" else {"model": EQUATIONS}) | fields
    return plan_of(system | {"method": METHODS[method] | fields.get("method", {})})


def observations(plan, first):
    """Gaps short and long, a sensor that drops out, and offsets on some rows."""
    rng, steps = np.random.default_rng(0), [first, 3, 4, 5, 9, 10, 11, 100, 101, 103, 104]
    start, dt = plan.spec.clock.start, plan.spec.model.dt
    rows = [
        Observation(
            time=start + step * dt, sensor=sensor, value=rng.normal(), offset=0.3 * (step > 101)
        )
        for step in steps
        for sensor in ["a", "sum"][: 1 + (step not in (9, 10))]
    ]
    return admit(plan, rows)


@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize(("method", "change"), CASES)
def test_cycles_in_bulk_record_what_they_do_one_by_one(method, change, first, monkeypatch):
    plan, left, assimilate = plan_for(method, change), [], Filter.assimilate
    rows, roles = observations(plan, first), get_args(Role)
    in_bulk, one_by_one = resume(plan), resume(plan)
    one_by_one.loop = None
    expected = cycle(one_by_one, rows, roles)
    monkeypatch.setattr(
        Filter, "assimilate", lambda *a: left.append(a[1][0].step) or assimilate(*a)
    )
    found = cycle(in_bulk, rows, roles)

    with_outliers = set(rows.step[expected.fits.verdict > 0])
    assert (change == "outliers") == (0 < len(with_outliers) < 9)
    assert set(left) == {0, 100} & set(rows.step) | with_outliers
    assert in_bulk.rng.bit_generator.state == one_by_one.rng.bit_generator.state
    assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-12)
    tables = [(found.track(role), expected.track(role)) for role in roles]
    for ours, theirs in [*tables, (found.fits, expected.fits)]:
        for column, values in vars(theirs).items():
            assert_allclose(vars(ours)[column], values, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(("kind", "change"), CASES)
def test_the_division_into_batches_changes_no_bit(kind, change):
    plan = plan_for(kind, change)
    rows, checkpoint, means = observations(plan, 0), None, []
    for step in np.unique(rows.step):
        method = resume(plan, checkpoint)
        means.append(cycle(method, rows[rows.step == step]).track("analysis").mean)
        checkpoint = checkpoint_of(method)
    whole = resume(plan)
    assert_array_equal(cycle(whole, rows).track("analysis").mean, np.vstack(means))
    np.testing.assert_equal(whole.save(), method.save())


def test_an_overflow_among_many_cycles_is_reported_at_its_step():
    model = {"kind": "linear", "variables": ["seen", "hidden"], "matrix": [[1, 0], [0, 1e10]]}
    system = walk(model=model, sensors=[{"kind": "direct", "variables": ["seen"], "variance": 1}])
    with pytest.raises(BlowUp) as caught:
        run(system, [{"time": step, "value": 0} for step in range(1, 40)])
    # The variance is 1e20 to the power of the step.
    assert caught.value.step == 16


@pytest.mark.parametrize("kind", ["etkf", "enkf"])
def test_an_ensemble_that_overflows_among_many_cycles_says_where(kind):
    model = {"kind": "equations", "map": {"seen": "seen", "hidden": "1e10 * hidden"}}
    sensors = [{"kind": "direct", "variables": ["seen"], "variance": 1}]
    system = walk(model=model, sensors=sensors, method={"kind": kind, "members": 5})
    with pytest.raises(BlowUp) as caught:
        run(system, [{"time": step, "value": 0} for step in range(1, 40)])
    assert caught.value.step == 16


@pytest.mark.parametrize(
    "fields",
    [
        {"method": METHODS["etkf"] | {"inflation": {"rtps": 0.5}}},
        {"bounds": {"a": {"lower": 0}}},
        {"estimate": {"k": {"mean": 1, "variance": 0.1, "transform": "log"}}},
        {"bias": [{"name": "f", "enters": "state", "mean": 1, "variance": 0, "persistence": 0.5}]},
        {"model": EQUATIONS | {"integrator": "rk45"}},
        {"model": EQUATIONS | {"parameters": {}, "inputs": {"k": 1}}},
    ],
)
def test_what_the_compiled_loop_does_not_know_goes_cycle_by_cycle(fields):
    system = BASE | {"model": EQUATIONS, "method": METHODS["etkf"]}
    assert resume(plan_of(system)).loop
    assert not resume(plan_of(system | fields)).loop
