"""The rate of change of potential vorticity, by finite differences."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import compiled


@compiled
def vorticity_change(psi: Floats, F: Floats, beta: Floats, viscosity: Floats, out: Floats) -> None:
    """out = viscosity * laplacian(zeta) - J(psi, q), where lengths are in cells.

    zeta is the relative and q the potential vorticity. F is (members, 2): each layer's stretching.
    """
    count, _, nx, ny = psi.shape
    zeta, q = np.empty((nx, ny), psi.dtype), np.empty((nx, ny), psi.dtype)
    for member in range(count):
        for layer in range(2):
            own, other = psi[member, layer], psi[member, 1 - layer]
            stretching, slope = F[member, layer], beta[member]
            _laplacian(own, 1.0, zeta)
            for i in range(nx):
                for j in range(ny):
                    q[i, j] = zeta[i, j] + stretching * (other[i, j] - own[i, j]) + slope * j
            _laplacian(zeta, viscosity[member], out[member, layer])
            _subtract_jacobian(own, q, out[member, layer])


@compiled
def _laplacian(a: Floats, factor: float, out: Floats) -> None:
    """out = factor * the five-point Laplacian of a. No net flux passes through a wall."""
    nx, ny = a.shape
    for i in range(nx):
        west, here, east, row = a[i - 1], a[i], a[(i + 1) % nx], out[i]
        for j in range(ny - 2):
            around = west[j + 1] + east[j + 1] + here[j] + here[j + 2]
            row[j + 1] = factor * (around - 4 * here[j + 1])
    for wall, inner in ((0, 1), (ny - 1, ny - 2)):
        value = 2 * factor * (a[:, inner].sum() / nx - a[0, wall])
        for i in range(nx):
            out[i, wall] = value


@compiled
def _subtract_jacobian(a: Floats, b: Floats, out: Floats) -> None:
    """out -= J(a, b) of Arakawa (1966), whose products with a and with b each sum to zero."""
    nx, ny = a.shape
    for i in range(nx):
        aw, ac, ae = a[i - 1], a[i], a[(i + 1) % nx]
        bw, bc, be = b[i - 1], b[i], b[(i + 1) % nx]
        row = out[i]
        # Counting from the southern neighbour shows numba that no index is negative.
        for s in range(ny - 2):
            j, n = s + 1, s + 2
            row[j] -= (1 / 12) * (
                (ae[j] - aw[j]) * (bc[n] - bc[s])
                - (ac[n] - ac[s]) * (be[j] - bw[j])
                + ae[j] * (be[n] - be[s])
                - aw[j] * (bw[n] - bw[s])
                - ac[n] * (be[n] - bw[n])
                + ac[s] * (be[s] - bw[s])
                + bc[n] * (ae[n] - aw[n])
                - bc[s] * (ae[s] - aw[s])
                - be[j] * (ae[n] - ae[s])
                + bw[j] * (aw[n] - aw[s])
            )
    # Each wall's strip gains what the stencil takes from the row beside it.
    for wall, inner, northward in ((0, 1, 1), (ny - 1, ny - 2, -1)):
        flux = 0 * a[0, 0]
        for i in range(nx):
            flux += b[i, inner] * (a[(i + 1) % nx, inner] - a[i - 1, inner])
        for i in range(nx):
            out[i, wall] -= northward * flux / (3 * nx)
