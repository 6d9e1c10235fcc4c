"""The map from a control to what it predicts for a window's observations, and its derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from da_engine.arrays import Floats
from da_engine.augmented.system import System
from da_engine.covariances.covariance import Noise
from da_engine.observing.observed import Observed
from da_engine.spec.variational import SMALL_CONTROL

MAX_JACOBIAN = 50_000_000
_STRETCH_VALUES = 50_000
"""Steps times variables between two kept states: every stage in between should fit the cache."""


class Stop(NamedTuple):
    """A step at which the run halts: to add errors, to be observed, or to be kept."""

    step: int
    errors: list[tuple[Noise, slice]]
    """What is added here, and its part of the control."""
    observed: Observed | None
    rows: slice
    """Where its observations stand among the window's."""


class Path(NamedTuple):
    v: Floats
    states: list[Floats]
    """(1, N) at each stop."""
    predicted: Floats


@dataclass(frozen=True, eq=False)
class Window:
    """There are c controls and p observations. Both are in order of time."""

    system: System
    start: int
    background: Floats
    """(1, N) the augmented state at the start."""
    B: Noise
    cycle: Sequence[Observed]
    is_weak: bool = False
    """Whether the control holds the model errors."""
    every_step: bool = False

    @cached_property
    def stops(self) -> list[Stop]:
        plan = self.system.plan
        has_step_noise = self.is_weak and bool(plan.step_noise)
        longest = 1 if self.every_step or has_step_noise else max(_STRETCH_VALUES // plan.n, 1)
        by_step = {observed.step: observed for observed in self.cycle}
        steps = [self.start]
        for end in by_step:
            while steps[-1] < end:
                steps.append(steps[-1] + min(self.system.stretch(steps[-1], end), longest))
        stops, control, row = [], 0, 0
        for step in steps:
            observed, errors = by_step.get(step), []
            noises = [self.B] if step == self.start else []
            if step > self.start and self.is_weak:
                noises = [plan.step_noise, plan.analysis_noise] if observed else [plan.step_noise]
            for noise in filter(None, noises):
                errors.append((noise, slice(control, control := control + noise.rank)))
            rows = slice(row, row := row + (len(observed.y) if observed else 0))
            stops.append(Stop(step, errors, observed, rows))
        return stops

    @cached_property
    def size(self) -> int:
        return sum(noise.rank for stop in self.stops for noise, _ in stop.errors)

    @cached_property
    def y(self) -> Floats:
        return np.concatenate([observed.y for observed in self.cycle])

    @property
    def is_small(self) -> bool:
        return self.size <= SMALL_CONTROL and self.size * len(self.y) <= MAX_JACOBIAN

    @cached_property
    def is_linear(self) -> bool:
        sensors = self.system.plan.sensors
        runs_linearly = len(self.stops) == 1 or self.system.is_linear
        return runs_linearly and not sensors.is_log.any() and bool((sensors.formula < 0).all())

    @cached_property
    def box(self) -> Floats | None:
        """(2, c) the range of each control that keeps the estimates within their limits."""
        plan = self.system.plan
        if plan.limits is None or not np.isfinite(plan.limits[:, plan.n :]).any():
            return None
        box, first = np.repeat([[-np.inf], [np.inf]], self.size, axis=1), 0
        for block, source in self.B.sources:
            if block.start >= plan.n and np.isfinite(limits := plan.limits[:, block]).any():
                box[:, first : first + source.size] = (
                    limits - self.background[:, block]
                ) / source.sd
            first += source.size
        return box

    def head(self, count: int) -> "Window":
        """Up to the first `count` observed steps. Its control is the start of this one's."""
        return replace(self, cycle=self.cycle[:count])

    def sweep(
        self, v: Floats, dV: Floats | None = None
    ) -> Iterator[tuple[Stop, Floats, Floats | None]]:
        """The state at each stop, and what the changes dV (K, c) do to it. Both are reused."""
        z, step = self.background.copy(), self.start
        dZ = None if dV is None else np.zeros((len(dV), z.shape[1]))
        for stop in self.stops:
            if stop.step > step:
                self.system.advance(z, step, stop.step - step, dZ)
            for noise, part in stop.errors:
                noise.add(z, v[None, part])
                if dZ is not None and dV is not None:
                    noise.add(dZ, dV[:, part])
            step = stop.step
            yield stop, z, dZ

    def run(self, v: Floats) -> Path:
        states, predicted = [], np.empty(len(self.y))
        for stop, z, _ in self.sweep(v):
            states.append(z.copy())
            if stop.observed:
                predicted[stop.rows] = stop.observed.apply(z, stop.step)
        return Path(v.copy(), states, predicted)

    def tangent(self, path: Path, dV: Floats) -> Floats:
        """(K, c) to (K, p)."""
        dY = np.empty((len(dV), len(self.y)))
        for stop, z, dZ in self.sweep(path.v, dV):
            if stop.observed and dZ is not None:
                dY[:, stop.rows] = stop.observed.tangent(z, stop.step, dZ)
        return dY

    def adjoint(self, path: Path, G: Floats) -> Floats:
        """(K, p) to (K, c): the transpose of `tangent`."""
        W, dV = np.zeros((len(G), self.background.shape[1])), np.empty((len(G), self.size))
        later = self.stops[-1].step
        for stop, z in zip(reversed(self.stops), reversed(path.states), strict=True):
            if stop.step < later:
                self.system.adjoint(z, stop.step, later - stop.step, W)
            if stop.observed:
                stop.observed.add_gradient(z, G[:, stop.rows], W)
            for noise, part in stop.errors:
                dV[:, part] = noise.adjoint(W)
            later = stop.step
        return dV

    def jacobian(self, path: Path) -> Floats:
        """(c, p), from whichever side takes fewer runs."""
        if self.size <= len(self.y):
            return self.tangent(path, np.eye(self.size))
        return np.ascontiguousarray(self.adjoint(path, np.eye(len(self.y))).T)
