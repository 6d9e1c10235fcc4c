"""Stepping the streamfunction by RK4, for a few members at a time."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.base import Drive, Model
from da_engine.models.qg.inversion import Inversion
from da_engine.models.qg.vorticity import vorticity_change
from da_engine.numerics.compiling import compiled
from da_engine.numerics.threads import slices

_BLOCK_VALUES = 30_000
"""A block and its stages should stay in the processor's cache."""
_TINY = 1e-60


class QuasiGeostrophic(Model):
    def __init__(self, nx: int, ny: int, dx: float, dt: float) -> None:
        self._nx, self._ny, self._dx, self._dt = nx, ny, dx, dt

    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        with np.errstate(all="ignore"):
            for block in slices(len(X), _BLOCK_VALUES // X.shape[1]):
                own = Drive(*(part[block] if len(part) > 1 else part for part in drive))
                steps = self._run(X[block], own, steps)
        return steps

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        # The step is analytic, so a tiny imaginary part carries its derivative, exact to rounding.
        for block in slices(len(dX), _BLOCK_VALUES // dX.shape[1]):
            forcing = drive.forcing
            if len(change.forcing):
                forcing = (forcing if len(forcing) else 0) + _imaginary(change.forcing[block])
            parameters = drive.parameters + _imaginary(change.parameters[block])
            X = x + _imaginary(dX[block])
            steps = self.advance(X, Drive(parameters, forcing), time, steps)
            dX[block] = X.imag / _TINY
        return self.advance(x, drive, time, steps)

    def _run(self, X: Floats, drive: Drive, steps: int) -> int:
        dx, parameters = self._dx, np.broadcast_to(drive.parameters, (len(X), 6))
        coriolis, beta, gravity, upper, lower, viscosity = parameters.T
        F = ((dx * coriolis) ** 2 / gravity)[:, None] / np.column_stack([upper, lower])
        inversion = Inversion(F, self._nx, self._ny)
        beta, viscosity = dx**3 * beta, viscosity.copy()
        # With lengths in cells, psi and the viscosity keep their values if time is over dx^2.
        h = self._dt / dx**2
        forcing = dx**2 * self._fields(drive.forcing) if len(drive.forcing) else None

        psi = self._fields(X)
        stage, slope, total = np.empty((3, *psi.shape), psi.dtype)
        finite = 0
        while finite < steps:
            point, total[:] = psi, psi
            for weight, reach in ((1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1), (1 / 6, 0)):
                vorticity_change(point, F, beta, viscosity, slope)
                inversion.solve(slope)
                if forcing is not None:
                    slope += forcing
                _use_slope(slope, psi, h * reach, stage, h * weight, total)
                point = stage
            psi, total = total, psi
            if not np.isfinite(psi).all():
                break
            finite += 1
        X[:] = psi.swapaxes(2, 3).reshape(X.shape)
        return finite

    def _fields(self, rows: Floats) -> Floats:
        """The rows as new fields, made level along each wall whatever an analysis did there."""
        fields = rows.reshape(-1, 2, self._ny, self._nx).swapaxes(2, 3).copy()
        fields[..., [0, -1]] = fields[..., [0, -1]].mean(axis=2, keepdims=True)
        return fields


def _imaginary(change: Floats) -> Floats:
    return np.asarray(1j * _TINY * change)


@compiled
def _use_slope(
    slope: Floats, start: Floats, reach: float, stage: Floats, weight: float, total: Floats
) -> None:
    slope, start, stage, total = slope.ravel(), start.ravel(), stage.ravel(), total.ravel()
    for i in range(len(slope)):
        stage[i] = start[i] + reach * slope[i]
        total[i] += weight * slope[i]
