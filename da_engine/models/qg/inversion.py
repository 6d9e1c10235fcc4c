"""Inverts potential vorticity, to give the streamfunction.

The layers part into a barotropic mode (Poisson) and a baroclinic one (Helmholtz), and each mode
into its zonal mean and its eddies. Across the channel the mean is a sum of cosines, as it has no
flow along the walls, and the eddies a sum of sines, as they have none through them. Along it each
sine leaves a cyclic tridiagonal system, which is as quick for a prime nx, like 257, as for any.
"""

import numpy as np
from scipy.fft import dct, dst, idct, idst

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import compiled


class Inversion:
    """Solves laplacian(psi) + F (other layer's psi - psi) = q, where lengths are in cells."""

    def __init__(self, F: Floats, nx: int, ny: int) -> None:
        """Prepare the solves for F (members, 2), each layer's stretching."""
        total = F.sum(axis=1)
        self._upper_share = F[:, 1] / total
        """Of the whole depth."""
        across = 4 * np.sin(np.linspace(0, np.pi / 2, ny)) ** 2
        damping = np.stack([0 * total, total], axis=1)[:, :, None] + across
        mu = damping[:, :, 1:-1]
        self._rho = 1 / (1 + mu / 2 + np.sqrt(mu + mu**2 / 4))
        self._laps = 1 / (1 - self._rho**nx)
        # A constant in both layers has no vorticity; the solution is the one without any.
        damping[:, 0, 0] = 1
        self._mean_gain = -1 / damping
        self._mean_gain[:, 0, 0] = 0

    def solve(self, q: Floats) -> None:
        """Replace q by psi, in place."""
        mean = np.empty((len(q), 2, q.shape[3]), q.dtype)
        eddies = np.empty((*q.shape[:3], q.shape[3] - 2), q.dtype)
        _split_modes(q, self._upper_share, mean, eddies)
        mean = idct(dct(mean, 1) * self._mean_gain, 1)
        eddies = dst(eddies, 1, overwrite_x=True)
        _sweep(eddies, self._rho, self._laps)
        _join_modes(mean, idst(eddies, 1, overwrite_x=True), self._upper_share, q)


@compiled
def _split_modes(q: Floats, upper_share: Floats, mean: Floats, eddies: Floats) -> None:
    count, _, nx, ny = q.shape
    for member in range(count):
        share, upper, lower = upper_share[member], q[member, 0], q[member, 1]
        barotropic, baroclinic = mean[member, 0], mean[member, 1]
        barotropic[:], baroclinic[:] = 0, 0
        for i in range(nx):
            for j in range(ny):
                shear = upper[i, j] - lower[i, j]
                barotropic[j] += (lower[i, j] + share * shear) * (1 / nx)
                baroclinic[j] += shear * (1 / nx)
        for i in range(nx):
            for j in range(ny - 2):
                shear = upper[i, j + 1] - lower[i, j + 1]
                eddies[member, 0, i, j] = lower[i, j + 1] + share * shear - barotropic[j + 1]
                eddies[member, 1, i, j] = shear - baroclinic[j + 1]


@compiled
def _join_modes(mean: Floats, eddies: Floats, upper_share: Floats, psi: Floats) -> None:
    count, _, nx, ny = psi.shape
    for member in range(count):
        for layer in range(2):
            weight = 1 - layer - upper_share[member]
            profile = mean[member, 0] + weight * mean[member, 1]
            for i in range(nx):
                row = psi[member, layer, i]
                barotropic, baroclinic = eddies[member, 0, i], eddies[member, 1, i]
                row[0], row[ny - 1] = profile[0], profile[ny - 1]
                for j in range(ny - 2):
                    row[j + 1] = profile[j + 1] + barotropic[j] + weight * baroclinic[j]


@compiled
def _sweep(f: Floats, rho: Floats, laps: Floats) -> None:
    """Solve a[i-1] - (rho + 1 / rho) a[i] + a[i+1] = f[i] round the channel, in place.

    The operator is -(1 - rho E)(1 - rho W) / rho, for the shifts E and W: a recursion each way.
    A first lap from zero, times `laps`, gives the value with which the second must start.
    """
    count, _, nx, sines = f.shape
    for member in range(count):
        for mode in range(2):
            a, r = f[member, mode], rho[member, mode]
            for first, stop, way in ((0, nx, 1), (nx - 1, -1, -1)):
                carried = np.zeros(sines, f.dtype)
                for i in range(first, stop, way):
                    for m in range(sines):
                        carried[m] = a[i, m] + r[m] * carried[m]
                carried *= laps[member, mode]
                scale = -r if way < 0 else np.ones_like(r)
                for i in range(first, stop, way):
                    for m in range(sines):
                        carried[m] = a[i, m] + r[m] * carried[m]
                        a[i, m] = scale[m] * carried[m]
