"""The map from a control to what it predicts for a window's observations, and its derivatives."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.covariances.covariance import Noise
from da_engine.spec.variational import MAX_JACOBIAN, SMALL_CONTROL
from da_engine.state.observed import Observed
from da_engine.state.system import System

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
    """The run from one control."""

    v: Floats
    states: list[Floats]
    """(1, N) at each stop."""
    predicted: Floats
    """(p,)"""
    jacobian: Floats | None
    """(c, p) if it is already known; see `WindowOperator.jacobian`."""


class WindowOperator:
    """Maps a window's c controls to its p predicted observations. Both are in order of time."""

    def __init__(
        self,
        system: System,
        start: int,
        background: Floats,
        B: Noise,
        cycle: Sequence[Observed],
        is_weak: bool = False,
    ) -> None:
        """Start from `background` (1, N) at step `start`. A weak control holds model errors too."""
        self.system, self.start, self.background, self.B = system, start, background, B
        self.cycle, self.is_weak = cycle, is_weak
        self.end = cycle[-1].step
        self.y = np.concatenate([observed.y for observed in cycle])
        self.stops, self.size = self._stops()
        self.is_small = self.size <= SMALL_CONTROL and self.size * len(self.y) <= MAX_JACOBIAN
        self.is_linear = (self.end == start or system.plan.is_linear) and all(
            observed.operator.is_affine for observed in cycle
        )
        self.box = self._box()
        """(2, c) the range of each control that keeps the estimates within their limits."""

    def head(self, count: int) -> "WindowOperator":
        """The window up to its first `count` observed steps, whose control begins this one's."""
        cycle = self.cycle[:count]
        return WindowOperator(self.system, self.start, self.background, self.B, cycle, self.is_weak)

    def weakened(self) -> "WindowOperator":
        """The same window with any model errors in the control, after the controls of this one."""
        plan = self.system.plan
        if self.is_weak or self.end == self.start or not (plan.step_noise or plan.analysis_noise):
            return self
        return WindowOperator(
            self.system, self.start, self.background, self.B, self.cycle, is_weak=True
        )

    def sweep(
        self, v: Floats, dV: Floats | None = None, every_step: bool = False
    ) -> Iterator[tuple[int, Stop | None, Floats, Floats | None]]:
        """The step, stop and state (1, N) at each stop, and what the changes dV (K, c) do to it.

        `every_step` adds the steps that are no stops. The two arrays are reused.
        """
        z, step = self.background.copy(), self.start
        dZ = None if dV is None else np.zeros((len(dV), z.shape[1]))
        for stop in self.stops:
            while every_step and step + 1 < stop.step:
                self.system.advance(z, step, 1, dZ)
                step += 1
                yield step, None, z, dZ
            if stop.step > step:
                self.system.advance(z, step, stop.step - step, dZ)
            step = stop.step
            for noise, part in stop.errors:
                noise.add(z, v[None, part])
                if dZ is not None and dV is not None:
                    noise.add(dZ, dV[:, part])
            yield step, stop, z, dZ

    def run(
        self,
        v: Floats,
        linearise: bool = False,
        watch: Callable[[int, Floats, Floats | None], None] | None = None,
    ) -> Path:
        """Run from the control v (c,). To `linearise` is to take each control's tangent along.

        That gives the Jacobian too, unless `jacobian` would get it in fewer runs of the adjoint.
        `watch` sees each observed step, its state (1, N), and any tangents there (c or fewer, N).
        """
        z, step, p = self.background.copy(), self.start, len(self.y)
        jacobian = np.zeros((self.size, p)) if linearise and self.size <= p else None
        has_tangents = jacobian is not None or (linearise and watch is not None)
        dZ = np.empty((0, z.shape[1])) if has_tangents else None
        states, predicted = [], np.empty(p)
        for stop in self.stops:
            if stop.step > step:
                self.system.advance(z, step, stop.step - step, dZ)
            step = stop.step
            for noise, part in stop.errors:
                if jacobian is None:
                    noise.add(z, v[None, part])
                else:  # The dense root is at hand, and is quicker.
                    z += v[None, part].dot(noise.root)
                if dZ is not None:
                    # A control has no tangent until its error is added.
                    dZ = np.concatenate([dZ, noise.root]) if len(dZ) else noise.root.copy()
            states.append(z.copy())
            if observed := stop.observed:
                predicted[stop.rows] = observed.apply(z, step)
                if jacobian is not None and dZ is not None:
                    jacobian[: len(dZ), stop.rows] = observed.tangent(z, step, dZ)
                if watch:
                    watch(step, z, dZ)
        return Path(v.copy(), states, predicted, jacobian)

    def tangent(self, path: Path, dV: Floats) -> Floats:
        """Take changes (K, c) of the control to changes (K, p) of the predictions."""
        dY = np.empty((len(dV), len(self.y)))
        for step, stop, z, dZ in self.sweep(path.v, dV):
            if stop and stop.observed and dZ is not None:
                dY[:, stop.rows] = stop.observed.tangent(z, step, dZ)
        return dY

    def adjoint(self, path: Path, G: Floats) -> Floats:
        """Take gradients (K, p) to (K, c): the transpose of `tangent`."""
        W, dV = np.zeros((len(G), self.background.shape[1])), np.empty((len(G), self.size))
        later = self.end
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
        """The Jacobian (c, p), from whichever side takes fewer runs."""
        if path.jacobian is not None:
            return path.jacobian
        if self.size <= len(self.y):
            return self.jacobian(self.run(path.v, linearise=True))
        return np.ascontiguousarray(self.adjoint(path, np.eye(len(self.y))).T)

    def _stops(self) -> tuple[list[Stop], int]:
        """The stops, and how many controls their errors take."""
        plan, stops = self.system.plan, []
        longest = 1 if self.is_weak and plan.step_noise else max(_STRETCH_VALUES // plan.n, 1)
        by_step = {observed.step: observed for observed in self.cycle}
        steps = [self.start]
        for end in by_step:
            while (step := steps[-1]) < end:
                steps.append(step + self.system.stretch(step, min(end, step + longest)))
        control = row = 0
        for step in steps:
            observed, errors, noises = by_step.get(step), [], []
            if step == self.start:
                noises = [self.B]
            elif self.is_weak:
                noises = [plan.step_noise, plan.analysis_noise] if observed else [plan.step_noise]
            for noise in filter(None, noises):
                errors.append((noise, slice(control, control + noise.rank)))
                control += noise.rank
            count = len(observed.y) if observed else 0
            stops.append(Stop(step, errors, observed, slice(row, row + count)))
            row += count
        return stops, control

    def _box(self) -> Floats | None:
        plan = self.system.plan
        if plan.limits is None or not np.isfinite(plan.limits[:, plan.n :]).any():
            return None
        box, first = np.repeat([[-np.inf], [np.inf]], self.size, axis=1), 0
        for block, source in self.B.sources:
            if block.start >= plan.n and np.isfinite(limits := plan.limits[:, block]).any():
                room = limits - self.background[:, block]
                box[:, first : first + source.size] = room / source.sd
            first += source.size
        return box
