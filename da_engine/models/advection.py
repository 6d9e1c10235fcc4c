"""Linear advection on a ring by the Crank-Nicolson scheme. The one parameter is the speed.

With D the centred difference times dt / 2, a step solves (1 + speed D) u' = (1 - speed D) u + dt f.
D is circulant, so each Fourier mode is solved on its own: u' = h (2 u + dt f) - u, where
h = 1 / (1 + speed D).
"""

import numpy as np
from numpy.fft import irfft, rfft
from numpy.typing import NDArray

from da_engine.core.arrays import Floats
from da_engine.models.base import Drive, SteppedModel

Modes = NDArray[np.complex128]


class Advection(SteppedModel):
    def __init__(self, size: int, dx: float, dt: float) -> None:
        self._size, self._dt = size, dt
        self._D: Modes = 1j * np.sin(2 * np.pi * np.fft.rfftfreq(size)) * dt / (2 * dx)

    def step(self, X: Floats, drive: Drive) -> Floats:
        return irfft(self._solver(drive) * self._source(X, drive), self._size) - X

    def step_tangent(self, x: Floats, drive: Drive, dX: Floats, change: Drive) -> Floats:
        h = self._solver(drive)
        modes = h * self._source(dX, change)
        if change.parameters.any():
            modes -= change.parameters * (self._D * h**2 * self._source(x, drive))
        return irfft(modes, self._size) - dX

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        # All the operators commute, so one pass forward sums the effects of speed and forcing.
        h, u = self._solver(drive), rfft(x)
        push = self._dt * rfft(drive.forcing) if len(drive.forcing) else 0.0
        gain, by_speed, by_forcing = 2 * h - 1, np.zeros_like(h), np.zeros_like(h)
        for _ in range(steps):
            solved = h * (2 * u + push)
            by_speed = gain * by_speed - self._D * h * solved
            by_forcing = gain * by_forcing + self._dt * h
            u = solved - u
        modes, speed = rfft(W), W @ irfft(by_speed, self._size).T
        W[:] = irfft(modes * gain.conj() ** steps, self._size)
        return Drive(speed, irfft(modes * by_forcing.conj(), self._size))

    def _solver(self, drive: Drive) -> Modes:
        return np.asarray(1 / (1 + drive.parameters * self._D))

    def _source(self, X: Floats, drive: Drive) -> Modes:
        return rfft(2 * X + self._dt * drive.forcing if len(drive.forcing) else 2 * X)
