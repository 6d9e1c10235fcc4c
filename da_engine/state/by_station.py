"""A Gaussian belief whose size grows only linearly with its stations."""

from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp
from da_engine.covariances.covariance import Noise
from da_engine.numerics.blocks import (
    by_importance,
    condition_blocks,
    condition_joint,
    pieces,
    widen_blocks,
)
from da_engine.numerics.moments import column_squares
from da_engine.plan.stations import Stations
from da_engine.spec.models import Linear
from da_engine.state.beliefs import Gaussian
from da_engine.state.system import System


class ByStation(Gaussian):
    """A covariance of one block a station, plus a few joint rows: see `numerics.blocks`.

    No step and no quantity of a view mixes two stations, so the blocks' rows can go through any
    tangent side by side. `spread` then gives each quantity's variance, and the covariances within
    a station, but not those between two stations.

    Noise in a shared column adds a joint row, and no exact filter can shed it again: the stations
    all remember the value that the column had. Once such rows outnumber what the plan allows, the
    least are merged into the blocks. That keeps each station's covariance with itself and with the
    shared columns, and drops the weakest of those between stations.
    """

    root: Floats

    def __init__(self, system: System, stations: Stations) -> None:
        """Hold the prior."""
        plan, b, shared = system.plan, stations.widest, stations.shared
        sd, root = _sd_of(plan.prior), np.zeros((b + len(shared), plan.size))
        ranks = np.arange(len(stations.columns)) - stations.starts[:-1].repeat(
            np.diff(stations.starts)
        )
        root[ranks, stations.columns] = sd[stations.columns]
        root[b + np.arange(len(shared)), shared] = sd[shared]
        super().__init__(system, plan.prior_mean[None].copy(), root)
        self.stations = stations

    @cached_property
    def _persistence(self) -> Floats | None:
        """The factor by which a step multiplies each column, if that is all that it does."""
        plan = self.system.plan
        assert isinstance(plan.spec.model, Linear)
        mixes = any(bias.enters == "state" or bias.period for bias in plan.spec.bias)
        if mixes or plan.spec.model.matrix or not self.system.is_affine:
            return None
        factors = np.ones((1, plan.size))
        self.system.advance(factors, 0, 1)
        return np.asarray(factors[0])

    def _move(self, steps: int) -> int:
        sd, factors = _sd_of(self.system.plan.step_noise), self._persistence
        if factors is None:
            steps = 1
            self.system.advance(self.mean, self.step, steps, self.root)
            if not np.isfinite(self.root).all():
                raise BlowUp(self.step + steps)
        else:
            fading, doses = np.flatnonzero(factors != 1), np.full(len(sd), float(steps))
            for rows in (self.mean, self.root):
                rows[:, fading] *= factors[fading] ** steps
            # The geometric sum of the factors' squares, in a form that is sound near 1 and at 0.
            with np.errstate(divide="ignore"):
                rate = 2 * np.log(abs(factors[at := abs(factors) < 1]))
            doses[at] = np.expm1(steps * rate) / np.expm1(rate)
            sd *= np.sqrt(doses)
        self._add(sd)
        return steps

    def disturb(self, noise: Noise) -> None:
        if noise:
            self._add(_sd_of(noise))

    def condition(self, whose: Ints, d: Floats, Y: Floats) -> float:
        """Update by whitened departures, each of one station or of none (-1). Gives the misfit."""
        stations, mean, b = self.stations, self.mean[0], self.stations.widest
        order = np.argsort(whose, kind="stable")
        left, log_determinant = condition_blocks(
            mean, self.root, b, stations.columns, stations.starts, whose, order, d, Y
        )
        return log_determinant + condition_joint(mean, self.root[b:], left)

    def _add(self, sd: Floats) -> None:
        """Add independent noise of this sd to each column."""
        stations, b = self.stations, self.stations.widest
        merged = self.root[:0]
        if len(noisy := stations.shared[sd[stations.shared] > 0]):
            rows = np.zeros((len(noisy), len(sd)))
            rows[np.arange(len(noisy)), noisy] = sd[noisy]
            root = self.root = np.concatenate([self.root, rows])
            if len(root) - b > stations.most:
                turn = by_importance(root[b:], stations.shared, np.sqrt(column_squares(root)))
                for part in pieces(root[b:]):
                    part[:] = turn @ part
                self.root, merged = root[: b + stations.kept], root[b + stations.kept :]
        if len(merged) or sd.any():
            widen_blocks(self.root, stations.columns, stations.starts, sd, merged)


def _sd_of(noise: Noise) -> Floats:
    sd = np.zeros(noise.state_size)
    for block, covariance in noise.sources:
        sd[block] = covariance.sd
    return sd
