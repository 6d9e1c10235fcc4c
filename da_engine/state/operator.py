"""The observation operator and error covariance of one set of observations."""

from functools import cached_property
from math import log, pi

import numpy as np
from scipy.sparse import csr_array, vstack

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.covariances.covariance import Covariance, Dense
from da_engine.covariances.uncertainties import MAX_DENSE_CORRELATION
from da_engine.geometry import places
from da_engine.models.formulas import Functions
from da_engine.plan.observations import Observations
from da_engine.plan.sensors import columns_in, selection
from da_engine.state.system import System
from da_engine.state.views import ModelState, Output

_SMALL_MATRIX = 20_000
"""Up to this many entries, a dense product is quicker than a sparse one."""


class ObservationOperator:
    """What p observations read, whatever their time and values. It is reused while they recur."""

    def __init__(self, system: System, rows: Observations) -> None:
        self.system, self.rows = system, rows
        sensors = system.plan.sensors
        self.logged = np.flatnonzero(np.append(sensors.is_log, False)[rows.sensor])
        periods = np.append(sensors.period, 0)[rows.sensor]
        self.angles, self.periods = np.flatnonzero(periods), periods[periods > 0]
        self._own = np.flatnonzero(rows.predicted >= 0)
        formula = np.where(rows.predicted >= 0, -1, np.append(sensors.formula, -1)[rows.sensor])
        self._computed = np.flatnonzero(formula >= 0)
        self._formula = formula[self._computed]
        self._functions = Functions(sensors.formulas) if len(self._computed) else None
        entries = {bias.spec.enters for bias in system.plan.biases}
        self._output = Output(system) if "output" in entries else ModelState(system.n)
        self.has_sensor_bias = "sensor" in entries
        seen = (bias for bias in system.plan.biases if bias.spec.enters in ("output", "sensor"))
        self._sees_state = any(bias.sees_state for bias in seen)

        self.weights = _weights(system, rows)
        """(p, n) H; for a formula or the client's own prediction, only where it looks."""
        H = self.weights
        self._H: Floats | csr_array | None = None
        self._columns: Ints = H.indices.astype(np.int64)
        if not ((np.diff(H.indptr) == 1).all() and (H.data == 1).all()):
            self._columns = columns_in(H)
            H = H[:, self._columns]
            self._H = H.toarray() if H.shape[0] * H.shape[1] <= _SMALL_MATRIX else H

    @cached_property
    def R(self) -> Covariance:  # noqa: N802
        return _error_covariance(self.system, self.rows)

    @cached_property
    def log_normaliser(self) -> float:
        """The Gaussian density's constant, log det(2 pi R)."""
        return len(self.rows) * log(2 * pi) + self.R.log_determinant

    @cached_property
    def nonlinear(self) -> Ints:
        """The observations that are not just a weighted sum of the variables."""
        return np.concatenate([self.logged, self.angles, self._computed, self._own])

    @property
    def is_affine(self) -> bool:
        return not (len(self.nonlinear) or self._sees_state)

    def read(self, Z: Floats, step: int) -> Floats:
        """What the sensors read, (K, p), before any offset, transform or sensor bias."""
        X = self._output.apply(Z, step)
        Y = self._linear(X)
        if self._functions:
            P, time = self.system.parameters(Z, step), self.system.time(step)
            Y[:, self._computed] = self._functions.apply(X, P, time)[:, self._formula]
        if len(self._own):
            Y[:, self._own] = Z[:, self.system.plan.size + self.rows.predicted[self._own]]
        return Y

    def read_change(self, z: Floats, step: int, dZ: Floats) -> Floats:
        dX = self._output.tangent(z, step, dZ)
        dY = self._linear(dX)
        if self._functions:
            dP = self.system.parameter_change(z, dZ)
            changes = self._functions.tangent(*self._point(z, step), dX, dP)
            dY[:, self._computed] = changes[:, self._formula]
        return dY

    def add_gradient(self, z: Floats, step: int, gradient: Floats, W: Floats) -> None:
        """Add the transpose of `read_change`, applied to `gradient` (K, p), to W (K, N)."""
        linear, gX = gradient, 0.0
        if self._functions:
            by_formula = gradient[:, self._computed] @ selection(
                self._formula, self._functions.count
            )
            gX, gP = self._functions.adjoint(*self._point(z, step), by_formula)  # type: ignore[assignment]
            self.system.add_parameter_gradient(z, gP, W)
            linear = gradient.copy()
            linear[:, self._computed] = 0
        total = (self._transposed @ linear.T).T + gX
        W[:, : self.system.n] += total
        self.system.add_bias_gradient("output", z, step, total, W)

    @cached_property
    def _transposed(self) -> Floats | csr_array:
        H = self.weights
        return H.T.toarray() if H.shape[0] * H.shape[1] <= _SMALL_MATRIX else H.T.tocsr()

    def _point(self, z: Floats, step: int) -> tuple[Floats, Floats, float]:
        return self._output.apply(z, step), self.system.parameters(z, step), self.system.time(step)

    def _linear(self, X: Floats) -> Floats:
        # `take` is quicker, but would first copy all of a view.
        picked = X.take(self._columns, 1) if X.flags.c_contiguous else X[:, self._columns]
        return np.ascontiguousarray(picked if self._H is None else picked @ self._H.T)


def _weights(system: System, rows: Observations) -> csr_array:
    plan = system.plan
    indexed = rows.index >= 0
    named = (rows.sensor >= 0) & ~indexed
    located = (rows.field >= 0) & (rows.predicted < 0)
    if named.all():
        return plan.sensors.weights[rows.sensor]
    rest = ~(indexed | named | located)
    blocks = [
        selection(rows.index[indexed], plan.n),
        plan.sensors.weights[rows.sensor[named]],
        csr_array((int(rest.sum()), plan.n)),
    ]
    if located.any():
        blocks.append(places.readers(plan.layout, rows.field[located], rows.location[located]))
    order = np.concatenate([np.flatnonzero(kind) for kind in (indexed, named, rest, located)])
    return vstack(blocks, format="csr")[np.argsort(order)]


def _error_covariance(system: System, rows: Observations) -> Covariance:
    """Build R. A row's own variance rescales its sensor's correlations; repeats are independent."""
    matrix, variances = None, rows.variance.copy()
    for group in system.plan.sensors.groups:
        correlation, first = group.error.correlation, group.numbers.start
        if correlation is None:
            continue
        members = np.flatnonzero((rows.sensor >= first) & (rows.sensor < group.numbers.stop))
        if len(members) < 2:
            continue
        numbers = rows.sensor[members] - first
        if len(members) == len(rows) and np.array_equal(numbers, np.arange(group.error.size)):
            return Covariance.from_variances(variances, correlation)
        if max(len(rows) ** 2, len(members) * group.error.size) > MAX_DENSE_CORRELATION**2:
            raise InputError(
                "observations",
                f"step {rows.step[0]} has {len(rows):,}, too many to correlate unless they are "
                "exactly one from each sensor of a ring or a mesh; thin them, or remove the "
                "correlation",
            )
        block = correlation.power(selection(numbers, group.error.size).toarray(), 1)[:, numbers]
        earlier_repeats = np.tril(numbers == numbers[:, None], -1).sum(axis=1)
        matrix = np.eye(len(rows)) if matrix is None else matrix
        matrix[np.ix_(members, members)] = block * (earlier_repeats == earlier_repeats[:, None])
    return Covariance.from_variances(variances, None if matrix is None else Dense(matrix))
