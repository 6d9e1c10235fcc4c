"""NEDAS, iterative_ensemble_smoother, filterpy, and a bare matrix product."""

import os
from functools import cache

import numpy as np

from benchmarks.peers.side import large_ensemble

SAMPLED = slice(None, None, 97)
"""The variables whose analysis is compared."""


def nedas(members, points, observed, values, sd, radius, **_):
    """Only its kernels are timed: the neighbours and their tapers are handed to it."""
    from NEDAS.assim_tools.localization.distance_based import gaspari_cohn_func
    from scipy.spatial import KDTree

    E = large_ensemble(members, len(points))
    near = KDTree(points).sparse_distance_matrix(
        KDTree(points[observed]), radius * (1 - 1e-3), output_type="ndarray"
    )
    near = near[np.argsort(near["i"], kind="stable")]
    ends = np.searchsorted(near["i"], np.arange(len(points) + 1))
    # NEDAS tapers the inverse of the sd, and we the inverse of the variance.
    taper = np.sqrt(np.maximum(gaspari_cohn_func(near["v"].copy(), radius), 0))
    columns, predicted, rows = E.T.copy(), E[:, observed].T.copy(), near["j"].copy()

    # On no points, so that it is compiled before it is timed.
    _nedas_loop()(columns[:0], predicted, values, sd, ends, rows, taper)

    def work():
        _nedas_loop()(columns, predicted, values, sd, ends, rows, taper)
        return {"members": columns.T[:, SAMPLED]}

    return work


@cache
def _nedas_loop():
    """NEDAS spreads the points over MPI ranks. Here its kernels run in a compiled parallel loop."""
    import numba
    from NEDAS.assim_tools.assimilators.ETKF.core import (
        apply_ensemble_transform,
        ensemble_transform_weights,
    )
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")

    @numba.njit(parallel=True)
    def loop(columns, predicted, values, sd, ends, rows, taper):
        unrotated = np.eye(columns.shape[1])
        for i in numba.prange(len(columns)):
            near, factor = rows[ends[i] : ends[i + 1]], taper[ends[i] : ends[i + 1]]
            errors = np.full(len(near), sd)
            # By eigendecomposition, the faster of its two solvers.
            weights = ensemble_transform_weights(
                values[near], errors, predicted[near].T, factor, unrotated, True
            )
            columns[i] = apply_ensemble_transform(columns[i], weights)

    return loop


def esmda(members, size, observed, values, **_):
    """One step, untruncated and in place, in the layout that it expects."""
    from iterative_ensemble_smoother import ESMDA

    X = np.ascontiguousarray(large_ensemble(members, size).T)
    # Centred as ours are, so that the two means must agree.
    noise = np.random.default_rng(2).standard_normal((len(values), members))
    noise -= noise.mean(axis=1, keepdims=True)

    def work():
        smoother = ESMDA(np.ones(len(values)), values, alpha=1, seed=0)
        smoother.prepare_assimilation(Y=X[observed], truncation=1, observation_perturbations=noise)
        return {"mean": smoother.assimilate_batch(X=X, overwrite=True)[SAMPLED].mean(axis=1)}

    return work


def product(members, size, **_):
    """The least that any global update must do: E <- W E, a block at a time in each thread."""
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")
    E, width = large_ensemble(members, size), 2000
    W = np.random.default_rng(2).standard_normal((members, members))

    def multiply(start):
        E[:, start : start + width] = W @ E[:, start : start + width]

    def work():
        with ThreadPoolExecutor(int(os.environ["OPENBLAS_NUM_THREADS"])) as pool:
            list(pool.map(multiply, range(0, size, width)))
        return {}

    return work


def filterpy(matrix, values, **_):
    """It keeps every mean and covariance, but computes no likelihood and no diagnostics."""
    from filterpy.kalman import KalmanFilter

    n, p = len(matrix), values.shape[1]
    kalman = KalmanFilter(n, p)
    kalman.x, kalman.F, kalman.H, kalman.Q = np.zeros(n), matrix, np.eye(n)[::2], 0.1 * np.eye(n)

    def work():
        means, covariances, *_ = kalman.batch_filter(values)
        return {"means": means, "variances": np.einsum("tii->ti", covariances)}

    return work
