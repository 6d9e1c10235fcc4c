"""The exact update of a prior that is flat in some directions (Koopman 1997), on square roots.

A state is mean + w root + v diffuse, where the weights w are white and nothing is known of v. An
observation that depends on v fixes one direction of it, and says nothing of anything else.
"""

import numpy as np

from da_engine.core.arrays import Floats

ROUNDING = 1e-10
"""A sum that is smaller than this share of its terms is taken to have cancelled."""


def resolved(
    root: Floats, diffuse: Floats, d: Floats, Y: Floats, G: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Spend observations on the diffuse directions that they see. G is to `diffuse` as Y to `root`.

    Gives the new root and diffuse rows, the move of the mean, the d and Y that are left for an
    ordinary update, and the diffuse part of the misfit.
    """
    N, misfit = root.shape[1], 0.0
    # The observations ride along as further columns.
    known, flat, move = np.hstack([root, Y]), np.hstack([diffuse, G]), np.append(np.zeros(N), -d)
    first = np.maximum(np.linalg.norm(G, axis=0), np.finfo(float).tiny)
    is_left = np.ones(len(d), dtype=bool)
    while (lengths := np.linalg.norm(flat, axis=0))[N:].any():
        j = N + int(np.argmax(lengths[N:] / first))
        flat = _reflected(flat, flat[:, j] / lengths[j])
        gain, flat = flat[0] / flat[0, j], flat[1:]
        flat[:, np.linalg.norm(flat, axis=0) <= ROUNDING * lengths] = 0
        move -= move[j] * gain
        # The last row is the observation's own error, which the direction now shares.
        known = np.vstack([known - np.outer(known[:, j], gain), gain])
        is_left[j - N], misfit = False, misfit + 2 * np.log(lengths[j])
    d, Y = -move[N:][is_left], known[:, N:][:, is_left]
    return known[:, :N].copy(), flat[:, :N].copy(), move[:N], d, Y, float(misfit)


def _reflected(rows: Floats, unit: Floats) -> Floats:
    """Mix the rows orthogonally, so that the first is `unit @ rows`, but for its sign."""
    largest = int(abs(unit).argmax())
    order = np.roll(np.arange(len(unit)), -largest)  # so that small rows keep their digits
    rows, mirror = rows[order], unit[order]
    mirror[0] += np.sign(mirror[0])
    return np.asarray(rows - np.outer(mirror, mirror @ rows) / abs(mirror[0]))
