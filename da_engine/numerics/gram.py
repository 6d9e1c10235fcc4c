"""The global updates through C = I + YY', which is K by K: far quicker than an SVD of Y.

The weights are the matrix for `mix`, and come with the misfit of `Filter.update`.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import add_row, compiled, helper

_SHARP = 1e6
"""Above this norm of C, forming it would cost more than six digits."""
_FEW_MEMBERS = 32


@compiled
def suits_gram(members: int, observations: int) -> bool:
    """Whether C is the quicker way. The SVD is, for many members and very few observations."""
    return members <= max(2 * observations, _FEW_MEMBERS)


@compiled
def gram(Y: Floats) -> Floats:
    """C = I + YY'; or no rows, if the SVD is the better way: for sharp or few observations."""
    K, p = Y.shape
    if not suits_gram(K, p):
        return np.empty((0, 0))
    C: Floats = np.dot(Y, Y.T)
    if not _norm(C) <= _SHARP:
        return np.empty((0, 0))
    for k in range(K):
        C[k, k] += 1
    return C


@compiled
def square_root_weights(C: Floats, d: Floats, Y: Floats) -> tuple[Floats, float]:
    T, scale = inverse_root(C), 1 / np.sqrt(len(C) - 1)
    w = np.dot(T, np.dot(T, np.dot(Y, d)))
    for k in range(len(C)):
        for j in range(len(C)):
            T[k, j] += w[j] * scale
        T[k, k] -= 1
    return T, _least_squares(w, d, Y) + log_determinant(C)


@compiled
def stochastic_weights(C: Floats, d: Floats, Y: Floats, white: Floats) -> tuple[Floats, float]:
    """The stochastic EnKF's weights. It overwrites `white` (K, p), the centred perturbations."""
    (K, p), scale = Y.shape, np.sqrt(len(C) - 1)
    for k in range(K):
        for j in range(p):
            white[k, j] = (d[j] + white[k, j]) * (1 / scale) - Y[k, j]
    misfit = gram_misfit(C, d, Y)
    return np.dot(np.dot(white, Y.T), C), misfit


@compiled
def gram_misfit(C: Floats, d: Floats, Y: Floats) -> float:
    """The misfit d' S^-1 d + log det C. C is overwritten by its inverse."""
    determinant = invert(C)
    return _least_squares(np.dot(C, np.dot(Y, d)), d, Y) + determinant


@compiled
def inverse_root(C: Floats) -> Floats:
    """C^-1/2 for eigenvalues of 1 or more, by Newton-Schulz scaled as in Chen and Chow (2014).

    Z tends to the inverse root and X to the root. The eigenvalues of ZX lie in [low^2, 1].
    """
    K = len(C)
    X, Z, step, spare = C.copy(), np.empty((K, K)), np.empty((K, K)), np.empty((K, K))
    _rescale(X, X, 1.0, -1.0)
    largest = 1 + _norm(X)
    low, first = 1 / np.sqrt(largest), True
    _rescale(X, C, 1 / largest, 0.0)
    while True:
        stretch = np.sqrt(3 / (1 + low + low**2))
        low = stretch * low * (3 - (stretch * low) ** 2) / 2
        _rescale(step, X if first else np.dot(Z, X, spare), -(stretch**3) / 2, 3 * stretch / 2)
        if first:
            _rescale(Z, step, 1.0, 0.0)
        else:
            Z, spare = np.dot(step, Z, spare), Z
        if not low < 1 - 1e-15:
            break
        X, spare, first = np.dot(X, step, spare), X, False
    _rescale(spare, Z, 1 / np.sqrt(largest), 0.0)
    return spare


@helper
def _rescale(out: Floats, A: Floats, factor: float, shift: float) -> None:
    """out = factor A + shift I."""
    target, source = out.reshape(-1), A.reshape(-1)
    for i in range(len(target)):
        target[i] = factor * source[i]
    for k in range(len(out)):
        out[k, k] += shift


@compiled
def invert(C: Floats) -> float:
    """Invert a positive definite matrix in place, by Gauss-Jordan. Gives its log determinant."""
    total = 0.0
    for k in range(len(C)):
        scale, C[k, k] = 1 / C[k, k], 1
        total -= np.log(scale)
        for j in range(len(C)):
            C[k, j] *= scale
        for i in range(len(C)):
            if i != k:
                factor = C[i, k]
                add_row(C, i, -factor, C, k, 0)
                C[i, k] = -factor * scale
    return total


@helper
def log_determinant(C: Floats) -> float:
    """The log determinant of a positive definite matrix, whose upper triangle is overwritten."""
    total = 0.0
    for k in range(len(C)):
        total, scale = total + np.log(C[k, k]), -1 / C[k, k]
        for i in range(k + 1, len(C)):
            add_row(C, i, scale * C[k, i], C, k, i)
    return total


@helper
def _norm(A: Floats) -> float:
    """The Frobenius norm, which no eigenvalue exceeds."""
    flat = A.reshape(-1)
    return float(np.sqrt(np.dot(flat, flat)))


@helper
def _least_squares(w: Floats, d: Floats, Y: Floats) -> float:
    """|w|^2 + |d - Y'w|^2, which at its minimum is d' S^-1 d, and subtracts no large numbers."""
    fitted, total = np.dot(w, Y), np.dot(w, w)
    for j in range(len(d)):
        total += (d[j] - fitted[j]) ** 2
    return float(total)
