"""The Kalman filter's cycles in bulk, for an affine system."""

from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.compiled.base import Bulk, Notes, Readings, conclude_cycle, whiten_cycle
from da_engine.methods.record import Record
from da_engine.numerics.compiling import add_row, compiled, helper
from da_engine.numerics.moments import column_squares
from da_engine.numerics.roots import SMALL, conditioned_small, triangularise
from da_engine.state.affine import Affine, applied, applied_to_changes
from da_engine.state.beliefs import Gaussian


class KalmanBulk(Bulk):
    _belief: Gaussian

    def __init__(self, belief: Gaussian, factor: float) -> None:
        super().__init__(belief, rows=1)
        self._factor = factor

    @staticmethod
    def can_run(belief: Gaussian) -> bool:
        system = belief.system
        return system.is_affine and system.plan.limits is None and system.plan.size <= SMALL

    def _run(self, readings: Readings, notes: Notes, record: Record) -> int:
        belief, plan = self._belief, self._system.plan
        assert belief.root is not None
        noises = plan.step_noise.root, plan.analysis_noise.root
        done, belief.mean, belief.root = _cycles(
            belief.mean, belief.root, self._model, *noises, self._factor, readings, notes
        )
        return done

    @cached_property
    def _model(self) -> Affine:
        size = self._system.plan.size
        matrix, constant = np.eye(size), np.zeros((1, size))
        self._system.advance(constant, self._belief.step, 1, matrix)
        return Affine.of(matrix, constant[0])


@compiled
def _cycles(
    mean: Floats, root: Floats, model: Affine, step_noise: Floats, analysis_noise: Floats,
    factor: float, readings: Readings, notes: Notes,
) -> tuple[int, Floats, Floats]:  # fmt: skip
    """How many cycles it has done, with the mean (1, N) and the root after the last of them."""
    step, sensors, d = readings.start, readings.sensors, np.empty(len(readings.sd))
    for t, observed_step in enumerate(readings.steps):
        z, A = mean, root
        while step < observed_step:
            z, A = applied(model, z), _widened(applied_to_changes(model, A), step_noise)
            step += 1
            if step == observed_step:
                A = _widened(A, analysis_noise)
            if notes.forecasts.size:
                _note(notes.forecasts, step - readings.start - 1, notes.report, z, A)
        Y = applied_to_changes(sensors, A)
        if not whiten_cycle(readings, notes, t, applied(sensors, z)[0], Y, d):
            return t, mean, root
        A, move, notes.misfits[t] = conditioned_small(A, d, Y)
        for j in range(len(move)):
            z[0, j] += move[j]
        for i in range(len(A) if factor != 1 else 0):
            for j in range(len(move)):
                A[i, j] *= factor
        _note(notes.analyses, t, notes.report, z, A)
        if not conclude_cycle(readings, notes, t, applied(sensors, z)[0]):
            return t, mean, root
        mean, root = z, A
    return len(readings.steps), mean, root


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
def _note(moments: Floats, row: int, report: Affine, mean: Floats, root: Floats) -> None:
    values, variances = applied(report, mean), column_squares(applied_to_changes(report, root))
    for j in range(len(variances)):
        moments[0, row, j], moments[1, row, j] = values[0, j], variances[j]
