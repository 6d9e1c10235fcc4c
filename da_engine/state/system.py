"""The augmented system: a model with its biases and parameters, seen by a method as one model."""

from typing import get_args

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.models import build_model
from da_engine.models.base import Drive, Model
from da_engine.plan import Plan
from da_engine.plan.periodic import PeriodicBias
from da_engine.spec.unknowns import Entry
from da_engine.state.prescribed import Prescribed


class System:
    """Z is members by augmented state, z is one such row (1, N), and dZ holds its perturbations.

    One step is x <- M(x; parameters, tendency bias) + state bias, then b <- persistence * b,
    then the part of the model's error that is remembered.
    Noise is the method's to add, from the plan.
    """

    def __init__(self, plan: Plan, model: Model | None = None) -> None:
        self.plan, self.n = plan, plan.n
        self.model = model or build_model(plan.spec.model, plan.parameters)
        self.prescribed = Prescribed(plan)
        self._entering = {
            entry: [bias for bias in plan.biases if bias.spec.enters == entry]
            for entry in get_args(Entry)
        }
        self._fading = [bias for bias in plan.biases if bias.spec.persistence != 1]
        self._turning = [bias for bias in plan.biases if isinstance(bias, PeriodicBias)]
        finishing = self._fading, self._turning, self._entering["state"], plan.memory
        self.has_more_than_model = any(finishing)
        """Whether `finish_step` does anything."""
        self._no_forcing = np.empty((0, plan.n))
        self._start_time, self._dt = plan.spec.clock.model_start, plan.spec.model.dt
        self._constant_drive: Drive | None = None
        if not (plan.inputs or plan.model_parameters or self._entering["tendency"]):
            self._constant_drive = Drive(self.prescribed.parameters(0), self._no_forcing)
        self.is_linear = plan.spec.model.is_linear and not plan.estimated
        """Whether the tangent is the same about every state."""
        is_steady = all(bias.block for bias in self._fading) and not plan.inputs
        self.is_affine = self.is_linear and is_steady
        """Whether every step is the same map z <- z F + c."""
        as_they_are = all(term.slot >= 0 and not term.spec.transform for term in plan.estimated)
        self.is_affine_around_model = is_steady and as_they_are and plan.limits is None
        """Whether the drive, `finish_step` and the report are affine, and the same at each step."""

    def time(self, step: int) -> float:
        return self._start_time + step * self._dt

    def advance(self, Z: Floats, step: int, steps: int, dZ: Floats | None = None) -> None:
        """Take Z from `step` through `steps` more, in place; with dZ, Z is one state."""
        n, end = self.n, step + steps
        while step < end:
            stretch = self.stretch(step, end)
            drive, time = self.drive(Z, step), self.time(step)
            if dZ is None:
                finite = self.model.advance(Z[:, :n], drive, time, stretch)
            else:
                change = self.drive_change(Z, dZ)
                finite = self.model.tangent(Z[:, :n], drive, time, stretch, dZ[:, :n], change)
            if finite < stretch:
                raise BlowUp(step + finite + 1)
            if self.has_more_than_model:
                self.finish_step(Z, step, dZ)
            step += stretch

    def finish_step(self, Z: Floats, step: int, dZ: Floats | None = None) -> None:
        """All that follows the model in the step from `step`."""
        self._move_biases(Z, self.bias("state", Z, step))
        if dZ is not None:
            self._move_biases(dZ, self.bias_change("state", dZ))
        if self.plan.memory:
            self.plan.memory.advance(Z, dZ)

    def adjoint(self, z: Floats, step: int, steps: int, W: Floats) -> None:
        """Take the gradients W (K, N) back from `steps` after z to z itself, in place."""
        starts, end = [(step, z)], step + steps
        while (stop := step + self.stretch(step, end)) < end:
            z = z.copy()
            self.advance(z, step, stop - step)
            starts.append((step := stop, z))
        for step, z in reversed(starts):
            if self.plan.memory:
                self.plan.memory.adjoint(z, W)
            for bias in self._fading:
                if bias.block:
                    W[:, bias.block] *= bias.spec.persistence
            for swinging in self._turning:
                swinging.turn(W[:, swinging.block], -1)
            self.add_bias_gradient("state", W[:, : self.n], W)
            drive, time = self.drive(z, step), self.time(step)
            gradient = self.model.adjoint(z[:, : self.n], drive, time, end - step, W[:, : self.n])
            self.add_bias_gradient("tendency", gradient.forcing, W)
            self.add_parameter_gradient(z, gradient.parameters, W)
            end = step

    def constrain(self, Z: Floats) -> None:
        if (limits := self.plan.limits) is not None:
            np.clip(Z[:, : self.plan.size], *limits, out=Z[:, : self.plan.size])

    def bias(self, entry: Entry, Z: Floats, step: int) -> Floats | None:
        """(K or 1, targets) the sum of the biases that enter there; None if none does."""
        total = None
        for term in self._entering[entry]:
            part = term.expand(Z[:, term.block] if term.block else self.prescribed.bias(term, step))
            total = part if total is None else total + part
        return total

    def bias_change(self, entry: Entry, dZ: Floats) -> Floats | None:
        parts = [term.expand(dZ[:, term.block]) for term in self._entering[entry] if term.block]
        return sum(parts[1:], parts[0]) if parts else None

    def add_bias_gradient(self, entry: Entry, gradient: Floats, W: Floats) -> None:
        for term in self._entering[entry]:
            if term.block:
                W[:, term.block] += term.contract(gradient)

    def parameters(self, Z: Floats, step: int) -> Floats:
        """(K or 1, m) the model's parameters, in natural units, and its inputs."""
        values = self.prescribed.parameters(step)
        if self.plan.model_parameters:
            values = values.repeat(len(Z), axis=0)
            for term in self.plan.model_parameters:
                values[:, [term.slot]] = term.natural(Z[:, term.block])
        return values

    def parameter_change(self, z: Floats, dZ: Floats) -> Floats:
        change = np.zeros((len(dZ), len(self.plan.parameters) + len(self.plan.inputs)))
        for term in self.plan.model_parameters:
            change[:, [term.slot]] = term.slope(z[:, term.block]) * dZ[:, term.block]
        return change

    def add_parameter_gradient(self, z: Floats, gradient: Floats, W: Floats) -> None:
        for term in self.plan.model_parameters:
            W[:, term.block] += term.slope(z[:, term.block]) * gradient[:, [term.slot]]

    def stretch(self, step: int, end: int) -> int:
        """How far the model can run in one call."""
        if self.has_more_than_model:
            return 1
        return end - step if self._constant_drive else self.prescribed.steady_for(step, end - step)

    def drive(self, Z: Floats, step: int) -> Drive:
        if self._constant_drive:
            return self._constant_drive
        return Drive(self.parameters(Z, step), self._as_forcing(self.bias("tendency", Z, step)))

    def drive_change(self, z: Floats, dZ: Floats) -> Drive:
        if constant := self._constant_drive:
            return Drive(np.zeros((len(dZ), constant.parameters.shape[1])), self._no_forcing)
        forcing = self.bias_change("tendency", dZ)
        return Drive(self.parameter_change(z, dZ), self._as_forcing(forcing))

    def _as_forcing(self, bias: Floats | None) -> Floats:
        return self._no_forcing if bias is None else np.ascontiguousarray(bias)

    def _move_biases(self, Z: Floats, state_bias: Floats | None) -> None:
        if state_bias is not None:
            Z[:, : self.n] += state_bias
        for bias in self._fading:
            if bias.block:
                Z[:, bias.block] *= bias.spec.persistence
        for swinging in self._turning:
            swinging.turn(Z[:, swinging.block], 1)
