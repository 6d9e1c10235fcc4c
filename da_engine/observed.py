"""The observations of one step, as a view of the state that can be compared with their values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from da_engine.arrays import Floats, Ints, Mask
from da_engine.network import Network
from da_engine.observations import Observations, runs
from da_engine.sensors import selection
from da_engine.system import System

_REMEMBERED_NETWORKS = 32
_FLOOR = 1e-3
"""A prediction that has no logarithm counts as this share of the observed value."""


@dataclass(eq=False, slots=True)
class Observed:
    """Values and predictions are on the scale of the error: logarithms, for a log sensor."""

    network: Network
    step: int
    rows: Ints
    """Where each stands in the record."""
    y: Floats
    offset: Floats

    def apply(self, Z: Floats, step: int) -> Floats:
        Y = self.network.read(Z, step)
        Y += self.offset
        if len(logged := self.network.logged):
            Y[:, logged] = np.log(self._positive(Y))
        return self._plus(Y, self.network.system.bias("sensor", Z, step))

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        dY = self.network.read_change(z, step, dZ)
        self._through_logarithm(dY, z, step)
        return self._plus(dY, self.network.system.bias_change("sensor", dZ))

    def add_gradient(self, z: Floats, gradient: Floats, W: Floats) -> None:
        """Add the transpose of `tangent`, applied to `gradient` (K, p), to W (K, N)."""
        system = self.network.system
        if any(bias.spec.enters == "sensor" for bias in system.plan.biases):
            slots = len(system.plan.sensors) + 1
            by_sensor = gradient @ selection(self.network.rows.sensor % slots, slots)
            system.add_bias_gradient("sensor", by_sensor, W)
        gradient = gradient.copy()
        self._through_logarithm(gradient, z, self.step)
        self.network.add_gradient(z, self.step, gradient, W)

    def revised(self, kept: Mask, variance: Floats) -> "Observed":
        """Only the `kept` observations, with new error variances."""
        network = Network(self.network.system, replace(self.network.rows, variance=variance)[kept])
        return Observed(network, self.step, self.rows[kept], self.y[kept], self.offset[kept])

    def log_density(self, misfit: float) -> float:
        """Of the values, given d' S^-1 d + log det S for the whitened innovations d."""
        jacobian = self.y[self.network.logged].sum() if len(self.network.logged) else 0.0
        constant = len(self.y) * np.log(2 * np.pi) + self.network.R.log_determinant
        return float(-(misfit + constant) / 2 - jacobian)

    def _positive(self, Y: Floats) -> Floats:
        logged = self.network.logged
        return np.where(Y[:, logged] <= 0, _FLOOR * np.exp(self.y[logged]), Y[:, logged])

    def _through_logarithm(self, rows: Floats, z: Floats, step: int) -> None:
        if len(logged := self.network.logged):
            value = (self.network.read(z, step) + self.offset)[0, logged]
            # Where there is no logarithm, take the secant to the observed value: the slope at the
            # floor would hardly move the state, yet make it seem certain.
            secant = (np.exp(self.y[logged]) - value) / -np.log(_FLOOR)
            rows[:, logged] /= np.where(value <= 0, secant, value)

    def _plus(self, Y: Floats, by_sensor: Floats | None) -> Floats:
        if by_sensor is not None:
            Y += by_sensor[:, self.network.rows.sensor]
        return Y


def by_step(system: System, rows: Observations, places: Ints) -> Iterator[Observed]:
    """Split usable observations, in canonical order, which stand at `places` in the record."""
    y = rows.value.copy()
    logged = np.append(system.plan.sensors.is_log, False)[rows.sensor]
    y[logged] = np.log(y[logged])
    telling = [rows.sensor, rows.variance]
    if (rows.sensor < 0).any() or (rows.predicted >= 0).any():
        telling += [rows.index, rows.field, rows.location, rows.predicted]
    networks: dict[bytes, Network] = {}
    for start, stop in pairwise(runs(rows.step).tolist()):
        part = slice(start, stop)
        key = b"".join([column[part].tobytes() for column in telling])
        if key not in networks:
            if len(networks) == _REMEMBERED_NETWORKS:
                del networks[next(iter(networks))]
            networks[key] = Network(system, rows[part])
        yield Observed(
            networks[key], int(rows.step[start]), places[part], y[part], rows.offset[part]
        )
