"""The Kalman filter's arithmetic on a covariance of small blocks, one a station, and a few rows.

`root` is (b + r, N). Its first b rows hold every block's own root side by side: that of station s
is root[:w, own], where own = columns[starts[s] : starts[s + 1]] are its w <= b columns. The other r
rows L are joint, and the covariance is the blocks' plus L'L.
"""

import numpy as np
from scipy.linalg import qr

from da_engine.core.arrays import Floats, Ints
from da_engine.numerics.compiling import add_row, compiled, helper
from da_engine.numerics.roots import conditioned, triangularise


@compiled
def widen_blocks(root: Floats, columns: Ints, starts: Ints, sd: Floats, rows: Floats) -> None:
    """Add to each block the variances sd^2, and its own part of rows' rows."""
    work = np.empty((0, 0))
    for station in range(len(starts) - 1):
        own = columns[starts[station] : starts[station + 1]]
        w = len(own)
        if work.shape[1] != w:
            work = np.empty((2 * w + len(rows), w))
        count = w
        for i in range(w):
            for j in range(w):
                work[i, j] = root[i, own[j]]
            if sd[own[i]] != 0:
                for j in range(w):
                    work[count, j] = sd[own[i]] * (i == j)
                count += 1
        for i in range(len(rows)):
            for j in range(w):
                work[count + i, j] = rows[i, own[j]]
        if count + len(rows) > w:
            triangularise(work[: count + len(rows)])
            for i in range(w):
                for j in range(w):
                    root[i, own[j]] = work[i, j]


@compiled
def condition_blocks(
    mean: Floats, root: Floats, b: int, columns: Ints, starts: Ints,
    stations: Ints, order: Ints, d: Floats, Y: Floats,
) -> tuple[Floats, float]:  # fmt: skip
    """Update each block by its observations, as if the weights u of the joint rows were known.

    d (p,) and Y (b + r, p) are whitened departures; `stations` has the station of each, or -1, and
    `order` sorts by it. Gives (p, r + 1) what they have left to say of u, as [Y' d] with unit
    errors, and the log determinant that the blocks add to the misfit.
    """
    p, r = len(d), len(root) - b
    left, log_determinant, first = np.empty((p, r + 1)), 0.0, 0
    # A block is U'v, where v has the root T, and the mean A[:, r] - A[:, :r] u.
    T, A, gain = np.empty((b, b)), np.empty((b, r + 1)), np.empty((1, b))
    U, moves = np.empty((b, b)), np.empty((b, r + 1))
    while first < p:
        station, last = stations[order[first]], first
        own = columns[starts[station] : starts[station + 1]] if station >= 0 else columns[:0]
        w = len(own)
        T[:], A[:] = 0, 0
        for i in range(w):
            T[i, i] = 1
        while last < p and stations[order[last]] == station:
            j = order[last]
            for k in range(r):
                left[last, k] = Y[b + k, j]
            left[last, r] = d[j]
            for i in range(w if last > first else 0):
                add_row(left, last, -Y[i, j], A, i, 0)
            sd = _rotate(T, w, Y, j, gain)
            for k in range(r + 1):
                left[last, k] /= sd
            for i in range(w):
                add_row(A, i, gain[0, i], left, last, 0)
            log_determinant += 2 * np.log(sd)
            last += 1
        moves[:] = 0
        for i in range(w):
            for k in range(w):
                U[i, k] = root[i, own[k]]
                if U[i, k] != 0:
                    add_row(moves, k, U[i, k], A, i, 0)
        for i in range(w):
            gain[:] = 0
            for k in range(i, w):
                add_row(gain, 0, T[i, k], U, k, 0)
            for k in range(w):
                root[i, own[k]] = gain[0, k]
            mean[own[i]] += moves[i, r]
        for row in range(r):
            for k in range(w):
                root[b + row, own[k]] -= moves[k, row]
        first = last
    return left, log_determinant


@helper
def _rotate(T: Floats, w: int, Y: Floats, j: int, gain: Floats) -> float:
    """Take observation j into the upper triangle T by Givens rotations (Carlson 1973).

    Gives the innovation's sd, and sets `gain` to the gain for an innovation in units of that.
    """
    sd = 1.0
    gain[:] = 0
    for i in range(w - 1, -1, -1):
        y = 0.0
        for k in range(i, w):
            y += T[i, k] * Y[k, j]
        wider = np.sqrt(sd**2 + y**2)
        cosine, sine, sd = sd / wider, y / wider, wider
        for k in range(i, w):
            g, t = gain[0, k], T[i, k]
            gain[0, k], T[i, k] = cosine * g + sine * t, cosine * t - sine * g
    return sd


def condition_joint(mean: Floats, L: Floats, left: Floats) -> float:
    """Update the joint rows and the mean in place, by what `condition_blocks` left: the misfit."""
    r = len(L)
    if r == 0:
        return float(left[:, 0] @ left[:, 0])
    if len(left) < r:
        # Only as many directions change as there are observations.
        Q, Y = np.linalg.qr(left[:, :r].T)
        before = Q.T @ L
        after, move, misfit = conditioned(before, left[:, r].copy(), Y)
        L += Q @ (after - before)
        mean += move
        return misfit
    T = qr(left, mode="raw", check_finite=False)[1]
    M, weights, misfit = conditioned(np.eye(r), T[:, r].copy(), T[:, :r].T)
    mean += weights @ L
    for part in pieces(L):
        part[:] = M @ part
    return misfit


def by_importance(L: Floats, shared: Ints, sd: Floats) -> Floats:
    """The rotation of the joint rows that puts first all that they hold of the `shared` columns.

    The rest follow from the largest to the least, with each column in units of its `sd`.
    """
    Q = np.linalg.qr(L[:, shared], mode="complete")[0]
    weight, gram = 1 / np.where(sd > 0, sd, np.inf), np.zeros((len(L), len(L)))
    for part, weights in zip(pieces(L), pieces(weight[None], len(L)), strict=True):
        scaled = part * weights
        gram += scaled @ scaled.T
    rest = Q[:, len(shared) :]
    Q[:, len(shared) :] = rest @ np.linalg.eigh(rest.T @ gram @ rest)[1][:, ::-1]
    return np.asarray(Q.T)


def pieces(A: Floats, rows: int | None = None) -> list[Floats]:
    """Views of A's columns, each small enough to stay in the cache if it had so many `rows`."""
    width = max(2**17 // (rows or len(A)), 1024)
    return [A[:, first : first + width] for first in range(0, A.shape[1], width)]
