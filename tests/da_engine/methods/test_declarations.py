"""What every kind of method must declare, and that the declarations hold."""

from typing import Literal, get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.methods.base import Method
from da_engine.methods.filters.base import check_background
from da_engine.methods.filters.ensemble import EnsembleFilter
from da_engine.methods.record import Record
from da_engine.plan.admission import admit
from da_engine.spec.methods import EnsembleMethodSpec, FilterSpec, MethodSpec, WindowedSpec
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.state.system import System
from da_engine.workflows.cycling import resume
from tests.support.engine import plan_of

SPECS = get_args(get_args(MethodSpec)[0])
RING = {
    "model": {"kind": "lorenz96", "size": 12},
    "prior": {"mean": 2, "variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
}


def ensemble_filters():
    for spec in SPECS:
        if issubclass(spec, FilterSpec) and issubclass(spec, EnsembleMethodSpec):
            (kind,) = get_args(spec.model_fields["kind"].annotation)
            localization = spec.model_fields.get("localization")
            if not (localization and localization.is_required()):
                yield pytest.param({"kind": kind}, id=kind)
            if localization:
                yield pytest.param({"kind": kind, "localization": {"radius": 4}}, id=f"{kind} near")


def test_every_spec_has_a_method():
    assert set(Method.by_spec) == set(SPECS)


def test_a_windowed_method_must_declare_its_memory():
    class Undeclared(WindowedSpec):
        kind: Literal["undeclared"]

    with pytest.raises(TypeError, match="held"):
        Undeclared(kind="undeclared", window=3)


def test_a_new_ensemble_filter_has_no_compiled_loop_until_it_declares_one():
    class New(EnsembleFilter):
        def solve(self, departures):
            raise NotImplementedError

    plan = plan_of(RING | {"method": {"kind": "etkf", "members": 6}})
    assert resume(plan).loop
    assert New(System(plan), np.random.default_rng(0), plan.spec.method).loop is None


@pytest.mark.parametrize("method", list(ensemble_filters()))
def test_an_update_is_the_same_whether_applied_whole_or_in_blocks(method):
    biases = [
        {"name": "local", "enters": "output", "variance": 1},
        {"name": "global", "enters": "sensor", "shape": "uniform", "variance": 1},
    ]
    plan = plan_of(RING | {"method": method | {"members": 6}, "bias": biases})
    running = resume(plan)
    rows = admit(plan, [Observation(time=0, index=i, value=i, variance=1) for i in (0, 3, 4, 9)])
    (observed,) = by_step(running.system, rows, np.arange(4))
    record = Record(np.zeros(4, dtype=np.int8), (), lambda step: None)
    update = running.solve(check_background(running.belief, observed, record))

    prior = running.belief.members
    whole, cuts = prior.copy(), [0, 5, 6, 17, 25]
    blocks = [block.copy() for block in np.split(prior, cuts[1:-1], axis=1)]
    update.apply(whole)
    for first, block in zip(cuts, blocks, strict=False):
        update.apply(block, first)
    assert (abs(whole - prior).max(axis=0) > 1e-6).all()
    assert_allclose(np.hstack(blocks), whole, rtol=0, atol=1e-11)
