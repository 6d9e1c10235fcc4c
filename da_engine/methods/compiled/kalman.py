"""The Kalman filter's compiled loop, for an affine system. A belief is its mean and its root."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.compiled.base import CompiledLoop
from da_engine.methods.compiled.cycle import Notes, Pair, Readings, run_cycles
from da_engine.methods.record import Record
from da_engine.numerics.compiling import add_row, compiled, helper, inlined
from da_engine.numerics.moments import column_squares
from da_engine.numerics.roots import SMALL, conditioned_small, triangularise
from da_engine.state.affine import Affine, applied, applied_to_changes
from da_engine.state.beliefs import Gaussian


class _Setup(NamedTuple):
    model: Affine
    step_noise: Floats
    analysis_noise: Floats
    factor: float


class KalmanLoop(CompiledLoop):
    _belief: Gaussian

    @classmethod
    def of(cls, belief: Gaussian) -> Self | None:
        system, plan = belief.system, belief.system.plan
        can_run = system.is_affine and plan.limits is None and plan.size <= SMALL
        return cls(belief, rows=1) if can_run else None

    def _run(self, readings: Readings, notes: Notes, record: Record) -> int:
        belief = self._belief
        assert belief.root is not None
        if belief.diffuse is not None:
            return 0
        first = belief.mean, belief.root
        done, (belief.mean, belief.root) = _cycles(first, self._setup, readings, notes)
        return done

    @cached_property
    def _setup(self) -> _Setup:
        plan = self._system.plan
        matrix, constant = np.eye(plan.size), np.zeros((1, plan.size))
        self._system.advance(constant, self._belief.step, 1, matrix)
        noises = plan.step_noise.root, plan.analysis_noise.root
        return _Setup(Affine.of(matrix, constant[0]), *noises, plan.inflation_factor)


@compiled
def _cycles(first: Pair, setup: _Setup, readings: Readings, notes: Notes) -> tuple[int, Pair]:
    return run_cycles(first, setup, readings, notes, _advance, _observe, _analyse, _note, _mean_of)


@inlined
def _advance(belief: Pair, setup: _Setup, step: int, is_observed: bool) -> tuple[Pair, bool]:
    A = _widened(applied_to_changes(setup.model, belief[1]), setup.step_noise)
    if is_observed:
        A = _widened(A, setup.analysis_noise)
    return (applied(setup.model, belief[0]), A), True


@inlined
def _observe(belief: Pair, sensors: Affine) -> Pair:
    return applied(sensors, belief[0])[0], applied_to_changes(sensors, belief[1])


@inlined
def _analyse(belief: Pair, setup: _Setup, t: int, d: Floats, Y: Floats) -> tuple[Pair, float]:
    z, (A, move, misfit) = belief[0], conditioned_small(belief[1], d, Y)
    for j in range(len(move)):
        z[0, j] += move[j]
    for i in range(len(A) if setup.factor != 1 else 0):
        for j in range(len(move)):
            A[i, j] *= setup.factor
    return (z, A), misfit


@inlined
def _mean_of(belief: Pair) -> Floats:
    return belief[0]


@helper
def _widened(root: Floats, noise: Floats) -> Floats:
    if not len(noise):
        return root
    rows = np.zeros((len(root) + len(noise), root.shape[1]))
    for i in range(len(root)):
        add_row(rows, i, 1.0, root, i, 0)
    for i in range(len(noise)):
        add_row(rows, len(root) + i, 1.0, noise, i, 0)
    return triangularise(rows)


@helper
def _note(moments: Floats, row: int, report: Affine, belief: Pair) -> None:
    mean, root = belief
    values, variances = applied(report, mean), column_squares(applied_to_changes(report, root))
    for j in range(len(variances)):
        moments[0, row, j], moments[1, row, j] = values[0, j], variances[j]
