"""The update that moves each member by the Kalman gain times innovations of its own."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from da_engine.core.arrays import Floats, Ints
from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import (
    GlobalUpdate,
    LocalUpdate,
    Update,
    misfit,
)
from da_engine.methods.localization import Localizer, sparse_parts
from da_engine.numerics.compiling import compiled
from da_engine.numerics.gram import gram, gram_misfit

_DENSE_OBSERVATIONS = 1000


def by_gain(departures: Departures, D: Floats, localizer: Localizer | None) -> Update:
    """The update for the members' whitened innovations D (K, p), whose mean is d.

    With the anomalies A over sqrt(K - 1), the gain is A'Y (Y'Y + I)^-1. Localised, it is
    (rho o A'Y) (rho o Y'Y + I)^-1 (Houtekamer and Mitchell 2001), and is never dense.
    """
    observed, d, Y = departures
    if localizer is None:
        if len(C := gram(Y)):
            found = gram_misfit(C, d, Y)  # which inverts C
            return GlobalUpdate(found, D @ Y.T @ C / np.sqrt(len(Y) - 1))
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)
        left = D @ Vt.T * (s / (1 + s**2) / np.sqrt(len(Y) - 1))
        return GlobalUpdate(misfit(d, s, Vt), left, U.T)
    Yt, rho = np.ascontiguousarray(Y.T), localizer.between(observed.operator)
    products = _tapered_products(*sparse_parts(rho), Yt)
    Z, log_determinant = _solve(csr_array((products, rho.indices, rho.indptr), rho.shape), D.T)
    return LocalUpdate(
        float(d @ Z.mean(axis=1) + log_determinant),
        localizer,
        observed.operator,
        lambda E, block: _add_increments(E, *block.arrays, Yt, Z),
    )


def _solve(tapered: csr_array, right: Floats) -> tuple[Floats, float]:
    """Solve with tapered + I, by LU: a taper cut off at its radius may not be positive definite."""
    p = len(right)
    if p <= _DENSE_OBSERVATIONS:
        factors = lu_factor(tapered.toarray() + np.eye(p), check_finite=False)
        solution, pivots = lu_solve(factors, right, check_finite=False), factors[0].diagonal()
    else:
        factors = splu((tapered + eye_array(p)).tocsc(), permc_spec="MMD_AT_PLUS_A")
        solution, pivots = factors.solve(right), factors.U.diagonal()
    return np.ascontiguousarray(solution), float(np.log(np.abs(pivots)).sum())


@compiled
def _tapered_products(ends: Ints, near: Ints, rho: Floats, Yt: Floats) -> Floats:
    products = np.zeros(len(rho))
    for i in range(len(ends) - 1):
        for entry in range(ends[i], ends[i + 1]):
            for k in range(Yt.shape[1]):
                products[entry] += Yt[i, k] * Yt[near[entry], k]
    return products * rho


@compiled
def _add_increments(
    E: Floats,
    columns: Ints,
    starts: Ints,
    ends: Ints,
    near: Ints,
    rho: Floats,
    Yt: Floats,
    Z: Floats,
) -> None:
    K = len(E)
    a, increment = np.empty(K), np.empty(K)
    for site in range(len(starts) - 1):
        for column in columns[starts[site] : starts[site + 1]]:
            mean = E[:, column].mean()
            for k in range(K):
                a[k], increment[k] = E[k, column] - mean, 0
            for entry in range(ends[site], ends[site + 1]):
                j, covariance = near[entry], 0.0
                for k in range(K):
                    covariance += a[k] * Yt[j, k]
                covariance *= rho[entry] / np.sqrt(K - 1)
                for k in range(K):
                    increment[k] += covariance * Z[j, k]
            for k in range(K):
                E[k, column] += increment[k]
