"""The observations of one step, as a view of the state that can be compared with their values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.columns import runs
from da_engine.core.named import matrix_of
from da_engine.plan.observations import Observations
from da_engine.plan.sensors import selection
from da_engine.state.operator import ObservationOperator
from da_engine.state.system import System

_REMEMBERED_OPERATORS, _REMEMBERED_VALUES = 32, 40_000_000
_FLOOR = 1e-3
"""A prediction that has no logarithm counts as this share of the observed value."""


@dataclass(eq=False, slots=True)
class Observed:
    """One step's observations, on the scale of their error: logarithms, for a log sensor."""

    operator: ObservationOperator
    step: int
    rows: Ints
    """Where each stands in the record."""
    y: Floats
    offset: Floats | None
    predictors: Floats | None = None
    """(p, k) the values of `Plan.predictors` as they came; NaN if missing, and None if all are."""

    def apply(self, Z: Floats, step: int) -> Floats:
        Y = self._read(Z, step)
        if len(logged := self.operator.logged):
            Y[:, logged] = np.log(self._positive(Y))
        if self.operator.has_sensor_bias:
            self._add(Y, self.operator.system.bias("sensor", Z, step))
        if regressions := self.operator.system.regressions:
            regressions.add(Y, Z, step, self.operator.rows.sensor, self.predictors)
        if len(angles := self.operator.angles):
            Y[:, angles] = _unwrapped(Y[:, angles], self.y[angles], self.operator.periods)
        return Y

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        dY = self.operator.read_change(z, step, dZ)
        self._through_logarithm(dY, z, step)
        if self.operator.has_sensor_bias:
            self._add(dY, self.operator.system.bias_change("sensor", z, step, dZ))
        if regressions := self.operator.system.regressions:
            regressions.add_change(dY, dZ, self.operator.rows.sensor, self.predictors)
        return dY

    def add_gradient(self, z: Floats, gradient: Floats, W: Floats) -> None:
        """Add the transpose of `tangent`, applied to `gradient` (K, p), to W (K, N)."""
        system = self.operator.system
        if self.operator.has_sensor_bias:
            slots = len(system.plan.sensors) + 1
            by_sensor = gradient @ selection(self.operator.rows.sensor % slots, slots)
            system.add_bias_gradient("sensor", z, self.step, by_sensor, W)
        if system.regressions:
            system.regressions.add_gradient(gradient, W, self.operator.rows.sensor, self.predictors)
        gradient = gradient.copy()
        self._through_logarithm(gradient, z, self.step)
        self.operator.add_gradient(z, self.step, gradient, W)

    def revised(self, kept: Mask, variance: Floats) -> "Observed":
        """Only the `kept` observations, with new error variances."""
        operator = ObservationOperator(
            self.operator.system, replace(self.operator.rows, variance=variance)[kept]
        )
        known = _of(kept, self.offset, self.predictors)
        return Observed(operator, self.step, self.rows[kept], self.y[kept], *known)

    def log_density(self, misfit: float) -> float:
        """The log density of the values, from the misfit d' S^-1 d + log det S."""
        jacobian = self.y[self.operator.logged].sum() if len(self.operator.logged) else 0.0
        return float(-(misfit + self.operator.log_normaliser) / 2 - jacobian)

    def _read(self, Z: Floats, step: int) -> Floats:
        Y = self.operator.read(Z, step)
        if self.offset is not None:
            Y += self.offset
        return Y

    def _positive(self, Y: Floats) -> Floats:
        logged = self.operator.logged
        return np.where(Y[:, logged] <= 0, _FLOOR * np.exp(self.y[logged]), Y[:, logged])

    def _through_logarithm(self, rows: Floats, z: Floats, step: int) -> None:
        if len(logged := self.operator.logged):
            value = self._read(z, step)[0, logged]
            # Where there is no logarithm, take the secant to the observed value: the slope at the
            # floor would hardly move the state, yet make it seem certain.
            secant = (np.exp(self.y[logged]) - value) / -np.log(_FLOOR)
            rows[:, logged] /= np.where(value <= 0, secant, value)

    def _add(self, Y: Floats, by_sensor: Floats | None) -> None:
        if by_sensor is not None:
            Y += by_sensor[:, self.operator.rows.sensor]


def _unwrapped(angles: Floats, y: Floats, period: Floats) -> Floats:
    """Add whole turns to the members' angles (K, p): to gather them, and to bring them near y.

    Were each brought near y alone, an ensemble opposite to y would be torn in two.
    """
    turns = 2 * np.pi * (angles - angles[0]) / period
    centre = angles[0] + period * np.angle(np.exp(1j * turns).sum(axis=0)) / (2 * np.pi)
    centre += period * np.round(np.where(np.isfinite(y), y - centre, 0) / period)
    return np.asarray(angles + period * np.round((centre - angles) / period))


@dataclass(eq=False, slots=True)
class Recurrence:
    """Successive observed steps that share an operator. The arrays have a row for each."""

    operator: ObservationOperator
    steps: Ints
    rows: Ints
    y: Floats
    offset: Floats | None
    predictors: Floats | None = None

    def __iter__(self) -> Iterator[Observed]:
        known = (repeat(None) if each is None else each for each in (self.offset, self.predictors))
        return map(Observed, repeat(self.operator), self.steps.tolist(), self.rows, self.y, *known)

    def __getitem__(self, part: slice) -> "Recurrence":
        known = _of(part, self.offset, self.predictors)
        return Recurrence(self.operator, self.steps[part], self.rows[part], self.y[part], *known)


def _of(part: slice | Mask, *columns: Floats | None) -> list[Floats | None]:
    return [None if column is None else column[part] for column in columns]


def by_step(system: System, rows: Observations, places: Ints) -> Iterator[Observed]:
    return chain.from_iterable(recurrences(system, rows, places))


def recurrences(system: System, rows: Observations, places: Ints) -> Iterator[Recurrence]:
    """Split usable observations, in canonical order, which stand at `places` in the record."""
    y = rows.value.copy()
    if system.plan.sensors.is_log.any():
        logged = np.append(system.plan.sensors.is_log, False)[rows.sensor]
        y[logged] = np.log(y[logged])
    telling: list[NDArray[Any]] = [rows.sensor, rows.variance]
    if (rows.sensor < 0).any() or (rows.predicted >= 0).any():
        telling += [rows.index, rows.field, *rows.location.T, rows.predicted]
    bounds, has_offsets = runs(rows.step), rows.offset.any()
    predictors = matrix_of(rows.predictors, names := system.plan.predictors)
    operators: dict[bytes, ObservationOperator] = {}
    for first, last in pairwise(_changes(telling, bounds).tolist()):
        one, every = slice(*bounds[first : first + 2]), slice(bounds[first], bounds[last])
        key = b"".join([column[one].tobytes() for column in telling])
        if key not in operators:
            _make_room(operators)
            operators[key] = ObservationOperator(system, rows[one])
        shape = last - first, -1
        yield Recurrence(
            operators[key],
            rows.step[bounds[first:last]],
            places[every].reshape(shape),
            y[every].reshape(shape),
            rows.offset[every].reshape(shape) if has_offsets else None,
            predictors[every].reshape(*shape, len(names)) if names else None,
        )


def _make_room(operators: dict[bytes, ObservationOperator]) -> None:
    """Forget the oldest operators, each of which holds tapers and perhaps a dense correlation."""

    def values(operator: ObservationOperator) -> int:
        return len(operator.rows) * (len(operator.rows) if operator.R.correlation else 100)

    while (
        len(operators) >= _REMEMBERED_OPERATORS
        or sum(map(values, operators.values())) > _REMEMBERED_VALUES
    ):
        del operators[next(iter(operators))]


def _changes(columns: list[NDArray[Any]], bounds: Ints) -> Ints:
    """The bounds of each run of steps whose rows are the same in these columns."""
    counts = np.diff(bounds)
    if len(counts) < 2:
        return np.arange(len(bounds))
    before = np.maximum(np.arange(bounds[-1]) - counts.repeat(counts), 0)
    differs = np.zeros(len(before), dtype=bool)
    for column in columns:
        # By their bits, so that NaN equals itself.
        bits = column.view(f"i{column.itemsize}")
        differs |= bits != bits[before]
    is_new = np.logical_or.reduceat(differs, bounds[:-1]) | (np.diff(counts, prepend=0) != 0)
    return np.append(np.flatnonzero(is_new), len(counts))
