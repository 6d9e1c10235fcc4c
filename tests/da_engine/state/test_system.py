"""A bias term that depends on the state needs no change to the system or to any method."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.plan.admission import admit
from da_engine.plan.terms import BiasTerm
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.state.system import System
from da_engine.workflows.cycling import cycle, resume
from tests.support.engine import plan_of, walk


@dataclass(frozen=True, eq=False)
class Quadratic(BiasTerm):
    """Each component times the square of the first variable."""

    sees_state = True

    def apply(self, b, X, step):
        return self.expand(b) * X[:, :1] ** 2

    def tangent(self, b, x, step, db, dX):
        return self.expand(db) * x[0, 0] ** 2 + self.expand(b) * 2 * x[0, 0] * dX[:, :1]

    def adjoint(self, b, x, step, gradient, gX):
        gX[:, 0] += 2 * x[0, 0] * (gradient * self.expand(b)).sum(axis=1)
        return self.contract(gradient) * x[0, 0] ** 2


def with_quadratic(system, **bias):
    plan = plan_of(system | {"bias": [{"name": "b", "mean": 0.02} | bias]})
    plan.biases[0] = Quadratic(**vars(plan.biases[0]))
    return plan


@pytest.mark.parametrize("variance", [0, 1])
@pytest.mark.parametrize("enters", ["tendency", "state", "output", "sensor"])
def test_its_tangent_is_the_derivative_and_its_adjoint_the_transpose(enters, variance):
    lorenz = walk(model={"kind": "lorenz63"}, prior={"mean": [1, 2, 20], "variance": 1})
    plan = with_quadratic(lorenz, enters=enters, variance=variance, persistence=0.9)
    system, rng = System(plan), np.random.default_rng(0)
    rows = admit(plan, [Observation(time=0.05, sensor=name, value=0) for name in "xyz"])
    (observed,) = by_step(system, rows, np.arange(3))
    steps, start = observed.step, plan.prior_mean[None]

    def run(z, dZ=None):
        end = z.copy()
        system.advance(end, 0, steps, dZ)
        return end

    dZ, gradient = rng.normal(size=(1, plan.size)), rng.normal(size=(1, 3))
    above, below = (observed.apply(run(start + h * dZ), steps) for h in (1e-6, -1e-6))
    moved = dZ.copy()
    end = run(start, moved)
    change = observed.tangent(end, steps, moved)
    assert_allclose(change, (above - below) / 2e-6, rtol=1e-6)

    W = np.zeros((1, plan.size))
    observed.add_gradient(end, gradient, W)
    system.adjoint(start, 0, steps, W)
    assert np.vdot(W, dZ) == pytest.approx(np.vdot(gradient, change), rel=1e-12)


def test_a_filter_follows_it_and_does_not_take_the_system_for_affine():
    certain = walk(prior={"mean": 1, "variance": 0})
    plan = with_quadratic(certain, enters="state", mean=0.5, variance=0)
    record = cycle(resume(plan), admit(plan, [Observation(time=t, value=0) for t in (1, 2)]))
    assert record.track("analysis").mean[:, 0].tolist() == [1.5, 1.5 + 1.5**2 / 2]
