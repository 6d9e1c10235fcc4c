"""The checks that every model passes. To add cases, write in any test file:

    TestMyModel = conformance({"a name": {"kind": "my_model", ...}, ...})

Each value is a model as in a request. One without a usual start gets a state between 0.5 and 1.5.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import TypeAdapter

from da_engine.models import build_model
from da_engine.models.base import Drive
from da_engine.spec.models import ModelSpec

STEPS, TIME, ROWS = 6, 0.3, 3


class Case:
    """A model, a point (x, parameters, forcing) and ROWS directions from it."""

    def __init__(self, body):
        self.spec = spec = TypeAdapter(ModelSpec).validate_python(body)
        self.rng = rng = np.random.default_rng(0)
        n, values = spec.layout().size, spec.parameter_values
        if spec.kind == "linear":
            values = dict.fromkeys(("model.matrix.0.0", f"model.matrix.0.{n - 1}"), 0.4)
            values |= {"model.input_matrix.1.0": 0.7} if spec.input_matrix else {}
        self.model = build_model(spec, values)
        values = values | spec.input_values
        usual = spec.usual_start()
        x = 1 if usual is None else usual
        scale = 1 if usual is None else np.abs(usual).mean()
        p = np.array([list(values.values())], dtype=float)
        forcing = 0.1 * scale * rng.normal(size=(int(spec.is_continuous), n))
        self.point = [x + scale * rng.uniform(-0.5, 0.5, size=(1, n)), p, forcing]
        self.directions = [
            scale * rng.normal(size=(ROWS, n)),
            p * rng.normal(size=(ROWS, p.shape[1])),
            scale * rng.normal(size=(ROWS * len(forcing), n)),
        ]

    def moved(self, directions, length):
        return [start + length * way for start, way in zip(self.point, directions, strict=True)]

    def run(self, X, parameters, forcing, time=TIME, steps=STEPS):
        X = X.copy()
        assert self.model.advance(X, Drive(parameters, forcing), time, steps) == steps
        return X

    def tangent(self, dX, *change):
        x, dX = self.point[0].copy(), dX.copy()
        finite = self.model.tangent(x, Drive(*self.point[1:]), TIME, STEPS, dX, Drive(*change))
        assert finite == STEPS
        return x, dX

    def only(self, part):
        """The directions, with all but one of their parts zero."""
        index = ("state", "parameters", "forcing").index(part)
        return [way * (number == index) for number, way in enumerate(self.directions)]


def conformance(bodies):
    """A test class for the models in `bodies`."""
    by_part = pytest.mark.parametrize("part", ["state", "parameters", "forcing"])

    class Conformance:
        @pytest.fixture(params=bodies)
        def case(self, request):
            return Case(bodies[request.param])

        def test_members_step_as_they_would_alone(self, case):
            parts = case.moved(case.directions, 0.01)
            alone = [case.run(*(part[k : k + 1] for part in parts)) for k in range(ROWS)]
            assert_close(case.run(*parts), np.vstack(alone), 1e-12)

        def test_one_row_of_the_drive_serves_every_member(self, case):
            X, drive = case.moved(case.directions, 0.01)[0], case.point[1:]
            repeated = [part.repeat(ROWS, axis=0) for part in drive]
            assert_close(case.run(X, *drive), case.run(X, *repeated), 1e-12)

        def test_dividing_a_run_changes_nothing(self, case):
            x, *drive = case.point
            half = case.run(x, *drive, steps=2)
            rest = case.run(half, *drive, time=TIME + 2 * case.spec.dt, steps=STEPS - 2)
            assert_close(rest, case.run(x, *drive), 1e-12)

        def test_a_member_that_is_not_finite_stops_the_run(self, case):
            X = case.moved(case.directions, 0.01)[0]
            X[1] = np.nan
            assert case.model.advance(X, Drive(*case.point[1:]), TIME, STEPS) == 0

        @by_part
        def test_the_tangent_matches_finite_differences(self, case, part):
            # An adaptive step is exact only to its tolerance, and differently for each start.
            adaptive = getattr(case.spec, "integrator", None) == "rk45"
            h, tolerance = (1e-4, 1e-4) if adaptive else (1e-6, 1e-7)
            way = case.only(part)
            ahead, behind = (case.run(*case.moved(way, length)) for length in (h, -h))
            x, dX = case.tangent(*way)
            assert_close(x, case.run(*case.point), 1e-6 if adaptive else 1e-12)
            assert_close(dX, (ahead - behind) / (2 * h), tolerance)

        @by_part
        def test_the_adjoint_is_the_transpose_of_the_tangent(self, case, part):
            if not case.spec.has_adjoint:
                with pytest.raises(NotImplementedError):
                    case.model.adjoint(case.point[0], Drive(*case.point[1:]), TIME, STEPS, None)
                return
            way, x = case.only(part), case.point[0].copy()
            W = case.rng.normal(size=way[0].shape)
            forward = case.tangent(*way)[1] @ W.T
            gradient = case.model.adjoint(x, Drive(*case.point[1:]), TIME, STEPS, W)
            backward = sum(a @ b.T for a, b in zip(way, [W, *gradient], strict=True) if len(a))
            assert_close(backward, forward, 1e-11)
            assert_array_equal(x, case.point[0])

    return Conformance


def assert_close(found, expected, tolerance):
    """Relative to the largest value expected."""
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
