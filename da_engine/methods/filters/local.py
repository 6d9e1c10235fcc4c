"""The localised ensemble filters. Nothing in them is dense between variables and observations."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from da_engine.core.arrays import Floats, Ints
from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import EnsembleFilter, perturbed_innovations
from da_engine.methods.localization import Localizer
from da_engine.numerics.compiling import compiled
from da_engine.numerics.lanczos import transform_sites
from da_engine.numerics.threads import for_each
from da_engine.spec import methods as specs
from da_engine.state.system import System

_DENSE_OBSERVATIONS = 1000


class _LocalFilter(EnsembleFilter):
    def __init__(
        self, system: System, rng: np.random.Generator, spec: specs.Enkf | specs.Letkf
    ) -> None:
        super().__init__(system, rng, spec)
        assert spec.localization is not None
        self._localizer = Localizer(system.plan, spec.localization)


class Letkf(_LocalFilter):
    """Hunt, Kostelich and Szunyogh (2007): an ETKF at each site, with a tapered precision."""

    def update_members(self, E: Floats, departures: Departures) -> float:
        observed, d, Y = departures
        Yt = np.ascontiguousarray(Y.T)
        for_each(
            lambda block: transform_sites(E, block[0], block[1], *_parts(block[2]), Yt, d),
            self._localizer.blocks(observed.operator),
        )
        return departures.marginal_misfit()


class LocalizedEnkf(_LocalFilter):
    """Houtekamer and Mitchell (2001): the gain is (rho o A'Y) (rho o Y'Y + I)^-1."""

    def update_members(self, E: Floats, departures: Departures) -> float:
        observed, d, Y = departures
        Yt, rho = np.ascontiguousarray(Y.T), self._localizer.between(observed.operator)
        tapered = csr_array(
            (_tapered_products(*_parts(rho), Yt), rho.indices, rho.indptr), rho.shape
        )
        Z, log_determinant = _solve(tapered, perturbed_innovations(self.rng, d, Y).T)
        for_each(
            lambda block: _add_increments(E, block[0], block[1], *_parts(block[2]), Yt, Z),
            self._localizer.blocks(observed.operator),
        )
        # The perturbations are centred, so the mean of Z is the solution for d.
        return float(d @ Z.mean(axis=1) + log_determinant)


def _solve(tapered: csr_array, right: Floats) -> tuple[Floats, float]:
    """With tapered + I. By LU: a taper cut off at its radius need not be positive definite."""
    p = len(right)
    if p <= _DENSE_OBSERVATIONS:
        factors = lu_factor(tapered.toarray() + np.eye(p), check_finite=False)
        solution, pivots = lu_solve(factors, right, check_finite=False), factors[0].diagonal()
    else:
        factors = splu((tapered + eye_array(p)).tocsc(), permc_spec="MMD_AT_PLUS_A")
        solution, pivots = factors.solve(right), factors.U.diagonal()
    return np.ascontiguousarray(solution), float(np.log(np.abs(pivots)).sum())


def _parts(matrix: csr_array) -> tuple[Ints, Ints, Floats]:
    return np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int64), matrix.data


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
