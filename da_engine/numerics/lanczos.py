"""The LETKF's update of each column, without decomposing anything.

With L the local Y, tapered, and C = I + LL', a column's anomalies a become C^-1/2 a, and its mean
moves by a' C^-1 L d / sqrt(K - 1). Lanczos's iteration gives both from a few products with C.

Neighbouring columns see nearly the same observations. So a tile of them iterates side by side,
each with its own tapers, and its products are those of matrices. The last axis of an array is
that of the tile's columns.
"""

import numpy as np
from scipy.special import ellipj, ellipk

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.numerics.compiling import compiled, helper

_TILE = 32
_TOLERANCE, _TINY = 1e-12, 1e-300
_MOST_ITERATIONS = 300
_SHARP = 1e6
"""Above this ratio of spread to error variance, products with C would cost over six digits."""


def _partial_fractions(largest: float, terms: int) -> Floats:
    """Shifts s and weights w with x^-1/2 = sum w / (x + s) to 1e-12, from 1 to `largest`.

    Hale, Higham and Trefethen (2008), method 3. A first term of shift zero serves C^-1.
    """
    period = ellipk(1 - 1 / largest)
    sn, cn, dn, _ = ellipj((np.arange(terms) + 0.5) * period / terms, 1 - 1 / largest)
    weights = 2 * period / (np.pi * terms) * dn / cn**2
    return np.array([[0, *(sn / cn) ** 2], [0, *weights]])


_RANGES = (11.0, 301.0, 1 + _SHARP)
_FRACTIONS = tuple(map(_partial_fractions, _RANGES, (9, 14, 27)))
"""For eigenvalues up to each of the ranges: a narrow one needs fewer terms."""


def transform_sites(
    E: Floats, columns: Ints, starts: Ints, ends: Ints, near: Ints, rho: Floats, Yt: Floats,
    d: Floats,
) -> None:  # fmt: skip
    """Update a block of `Localizer.blocks` in place. Yt is (p, K)."""
    left = _by_tiles(E, columns, starts, ends, near, rho, Yt, d, _MOST_ITERATIONS)
    if not len(left):
        return
    sites = np.searchsorted(starts, left, side="right") - 1
    for places in np.split(np.arange(len(left)), np.flatnonzero(np.diff(sites)) + 1):
        entries = slice(*ends[sites[places[0]] :][:2])
        local, scale, here = near[entries], np.sqrt(rho[entries]), columns[left[places]]
        V, s, Ut = np.linalg.svd(Yt[local] * scale[:, None], full_matrices=False)
        A = E[:, here] - E[0, here]
        along = Ut @ (A - A.mean(axis=0))
        shift = (d[local] * scale) @ V * s / (1 + s**2) / np.sqrt(len(E) - 1)
        E[:, here] += (Ut.T * (1 / np.sqrt(1 + s**2) - 1) + shift) @ along


@compiled
def _by_tiles(
    E: Floats, columns: Ints, starts: Ints, ends: Ints, near: Ints, rho: Floats, Yt: Floats,
    d: Floats, most: int,
) -> Ints:  # fmt: skip
    """Update by tiles. Returns the places in `columns` left to the SVD: too sharp, or too slow."""
    count = starts[-1] - starts[0]
    places, sites, seen = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for site in range(len(starts) - 1):
        if ends[site + 1] > ends[site]:
            for place in range(starts[site], starts[site + 1]):
                places[seen], sites[seen] = place, site
                seen += 1
    slots, left = np.zeros(len(Yt), np.int64), 0
    tiles = max((seen + _TILE // 2) // _TILE, min(seen, 1))
    for tile in range(tiles):
        first = tile * _TILE
        last = first + _TILE if tile + 1 < tiles else seen
        Y, innovations, tapers = _gather(sites[first:last], ends, near, rho, Yt, d, slots)
        here = np.empty(last - first, np.int64)
        for c in range(len(here)):
            here[c] = columns[places[first + c]]
        done = _update_tile(E, here, Y, innovations, tapers, most)
        for c in range(len(here)):
            places[left] = places[first + c]
            left += not done[c]
    return places[:left]


@helper
def _gather(
    sites: Ints, ends: Ints, near: Ints, rho: Floats, Yt: Floats, d: Floats, slots: Ints
) -> tuple[Floats, Floats, Floats]:
    """The m observations that any of the sites sees: their Yt (m, K), d (m,) and tapers (m, c).

    `slots` has a zero for each observation, before and after.
    """
    entries = range(ends[sites[0]], ends[sites[-1] + 1])
    rows, m = np.empty(len(entries), np.int64), 0
    for entry in entries:
        if not slots[near[entry]]:
            rows[m], slots[near[entry]] = near[entry], m + 1
            m += 1
    Y, innovations, tapers = np.empty((m, Yt.shape[1])), np.empty(m), np.zeros((m, len(sites)))
    for c in range(len(sites)):
        for entry in range(ends[sites[c]], ends[sites[c] + 1]):
            tapers[slots[near[entry]] - 1, c] = rho[entry]
    for j in range(m):
        row = rows[j]
        innovations[j], slots[row] = d[row], 0
        for k in range(Yt.shape[1]):
            Y[j, k] = Yt[row, k]
    return Y, innovations, tapers


@helper
def _update_tile(E: Floats, here: Ints, Y: Floats, d: Floats, tapers: Floats, most: int) -> Mask:
    """Update the columns `here` of E, and say for which of them that succeeded."""
    (m, K), width = Y.shape, len(here)
    A, mean = np.empty((K, width)), np.zeros(width)
    for k in range(K):
        for c in range(width):
            # Departures from the first member leave a constant column exactly as it is.
            A[k, c] = E[k, here[c]] - E[0, here[c]]
            mean[c] += A[k, c]
    for k in range(K):
        for c in range(width):
            A[k, c] -= mean[c] / K

    # In units of each column's largest anomaly, whose square might overflow or vanish.
    unit = np.full(width, _TINY)
    for k in range(K):
        for c in range(width):
            unit[c] = max(unit[c], abs(A[k, c]))
    for k in range(K):
        for c in range(width):
            A[k, c] /= unit[c]

    trace, tapered = np.zeros(width), np.empty((m, width))
    for j in range(m):
        variance = 0.0
        for k in range(K):
            variance += Y[j, k] ** 2
        for c in range(width):
            trace[c] += variance * tapers[j, c]
            tapered[j, c] = d[j] * tapers[j, c]
    pull, moved = np.dot(Y.T, tapered), np.zeros(width)

    # Rounding can delay the end of an iteration that would be exact after min(K, m + 1) steps.
    V, diagonal, beside, done = _lanczos(A, Y, tapers, trace, min(4 * min(K, m) + 4, most))
    # No eigenvalue of C exceeds 1 + trace.
    wider = 0
    for c in range(width):
        wider = max(wider, (1 + trace[c] > _RANGES[0]) + (1 + trace[c] > _RANGES[1]))
    root, inverse = _inverse_powers(diagonal, beside, _FRACTIONS[wider])
    for i in range(len(diagonal)):
        for k in range(K):
            for c in range(width):
                A[k, c] -= root[i, c] * V[i, k, c]
                moved[c] += inverse[i, c] * V[i, k, c] * pull[k, c]
    for c in range(width):
        moved[c] /= np.sqrt(K - 1)
    for k in range(K):
        for c in range(width):
            if done[c]:
                E[k, here[c]] += (moved[c] - A[k, c]) * unit[c]
    return done


@helper
def _lanczos(
    A: Floats, Y: Floats, tapers: Floats, trace: Floats, most: int
) -> tuple[Floats, Floats, Floats, Mask]:
    """For each column of A: a basis V, the tridiagonal V'CV, and whether these suffice.

    beside[i] joins the vectors i - 1 and i, and beside[0] is the length of the column. A column
    ends, with vectors of zeros, once the residual of C x = a is small: C^-1/2 a converges sooner.
    """
    (K, width), m = A.shape, len(Y)
    V, w, projected = np.empty((most, K, width)), A.copy(), np.empty((m, width))
    diagonal, beside = np.empty((most, width)), np.empty((most + 1, width))
    scale, total, done = np.empty(width), np.zeros(width), np.empty(width, np.bool_)
    pivot, residual = np.ones(width), np.ones(width)
    for k in range(K):
        for c in range(width):
            total[c] += w[k, c] ** 2
    for i in range(most + 1):
        going = 0
        for c in range(width):
            length = np.sqrt(total[c])
            residual[c] *= length / pivot[c] if i else 1.0 * (length != 0)
            done[c] = (residual[c] <= _TOLERANCE) & (trace[c] <= _SHARP)
            goes = (residual[c] > _TOLERANCE) & (trace[c] <= _SHARP)
            beside[i, c], scale[c], total[c] = length if goes else 0, 1 / length if goes else 0, 0
            going += goes
        if not going or i == most:
            break
        v = V[i]
        for k in range(K):
            for c in range(width):
                v[k, c] = w[k, c] * scale[c]
        np.dot(Y, v, projected)
        for j in range(m):
            for c in range(width):
                projected[j, c] *= tapers[j, c]
        np.dot(Y.T, projected, w)
        earlier = V[max(i - 1, 0)]
        for c in range(width):
            scale[c] = beside[i, c] if i else 0
            diagonal[i, c] = 0
        for k in range(K):
            for c in range(width):
                w[k, c] -= scale[c] * earlier[k, c]
                diagonal[i, c] += v[k, c] * w[k, c]
        for k in range(K):
            for c in range(width):
                w[k, c] -= diagonal[i, c] * v[k, c]
                total[c] += w[k, c] ** 2
        for c in range(width):
            diagonal[i, c] += 1
            pivot[c] = diagonal[i, c] - scale[c] ** 2 / pivot[c]
    return V, diagonal[:i], beside, done


@helper
def _inverse_powers(diagonal: Floats, beside: Floats, fractions: Floats) -> tuple[Floats, Floats]:
    """The first columns of T^-1/2 and T^-1, times beside[0]: a tridiagonal solve for each shift."""
    steps, width = diagonal.shape
    root, x = np.zeros((steps, width)), np.empty((steps, width))
    ratio = np.zeros((steps + 1, width))
    for term in range(fractions.shape[1] - 1, -1, -1):
        shift, weight = fractions[0, term], fractions[1, term]
        # From the last row up, which leaves each entry a multiple of the one before.
        for i in range(steps - 1, -1, -1):
            for c in range(width):
                below = beside[i + 1, c] * ratio[i + 1, c]
                ratio[i, c] = beside[i, c] / (diagonal[i, c] + shift - below)
        for i in range(steps):
            for c in range(width):
                x[i, c] = -ratio[i, c] * x[i - 1, c] if i else ratio[0, c]
                root[i, c] += weight * x[i, c]
    return root, x
