"""The augmented system: a model with its biases and parameters, seen by a method as one model."""

from typing import get_args

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.models import build_model
from da_engine.models.base import Drive, Model
from da_engine.plan import Plan
from da_engine.plan.terms import BiasTerm
from da_engine.spec.unknowns import Entry
from da_engine.state.curves import Curve, Curves
from da_engine.state.prescribed import Prescribed
from da_engine.state.regressions import Regressions


class System:
    """A model with its biases, parameters and error memory, stepped as one.

    Z is members by augmented state, z is one such row (1, N), and dZ holds its perturbations.
    One step is x <- M(x; parameters, tendency bias) + state bias. Then each bias evolves, and the
    remembered part of the model's error is added. Noise is the method's to add, from the plan.
    """

    def __init__(self, plan: Plan, model: Model | None = None) -> None:
        self.plan, self.n = plan, plan.n
        self.prescribed = Prescribed(plan)
        self.regressions = Regressions(plan)
        self.curves = Curves(
            plan, self.prescribed, model or build_model(plan.spec.model, plan.parameters)
        )
        self.model, self._inside = self.curves.model, self.curves.inside
        apart = [*plan.regressions, *(curve.term for curve in self._inside)]
        others = [bias for bias in plan.biases if bias not in apart]
        self._entering = {
            entry: [bias for bias in others if bias.spec.enters == entry]
            for entry in get_args(Entry)
        }
        self._evolving = [bias for bias in plan.biases if bias.evolves]
        self._sees_state = any(bias.sees_state for bias in others)
        self.has_more_than_model = any((self._evolving, self._entering["state"], plan.memory))
        """Whether `finish_step` does anything."""
        self._no_forcing = np.empty((0, plan.n))
        self._start_time, self._dt = plan.spec.clock.model_start, plan.spec.model.dt
        self._constant_drive: Drive | None = None
        if not (plan.inputs or plan.model_parameters or self._entering["tendency"] or self._inside):
            self._constant_drive = Drive(self.prescribed.parameters(0), self._no_forcing)
        is_steady = all(bias.block for bias in self._evolving)
        is_steady &= not (plan.inputs or self._sees_state or self.curves.watched)
        self.is_affine = plan.is_linear and is_steady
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
            added = self.state_bias(Z, step, dZ) if self.has_more_than_model else None
            if dZ is None:
                finite = self.model.advance(Z[:, :n], drive, time, stretch)
            else:
                change = self.drive_change(Z, step, dZ)
                finite = self.model.tangent(Z[:, :n], drive, time, stretch, dZ[:, :n], change)
            if finite < stretch:
                raise BlowUp(step + finite + 1)
            if added:
                self.finish_step(Z, dZ, *added)
            step += stretch

    def state_bias(self, Z: Floats, step: int, dZ: Floats | None) -> tuple[Floats | None, ...]:
        """What the step from `step` will add to the variables of Z, and to those of dZ."""
        change = None if dZ is None else self.bias_change("state", Z, step, dZ)
        return self.bias("state", Z, step), change

    def finish_step(self, Z: Floats, dZ: Floats | None, *state_bias: Floats | None) -> None:
        """Do all that follows the model in a step."""
        for rows, added in zip((Z, dZ), state_bias, strict=True):
            if rows is not None:
                if added is not None:
                    rows[:, : self.n] += added
                self._evolve(rows)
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
            self._evolve(W, transposed=True)
            at_end = W[:, : self.n].copy() if self._entering["state"] else W
            drive, time = self.drive(z, step), self.time(step)
            gradient = self.model.adjoint(z[:, : self.n], drive, time, end - step, W[:, : self.n])
            self.add_bias_gradient("state", z, step, at_end, W)
            self.add_bias_gradient("tendency", z, step, gradient.forcing, W)
            self.add_parameter_gradient(z, self.curves.add_gradient(gradient.parameters, W), W)
            end = step

    def constrain(self, Z: Floats) -> None:
        if (limits := self.plan.limits) is not None:
            np.clip(Z[:, : self.plan.size], *limits, out=Z[:, : self.plan.size])

    def components(self, term: BiasTerm, Z: Floats, step: int) -> Floats:
        """The components (K or 1, size) of a bias, whether they are estimated or prescribed."""
        return Z[:, term.block] if term.block else self.prescribed.bias(term, step)

    def bias(self, entry: Entry, Z: Floats, step: int) -> Floats | None:
        """The sum (K or 1, targets) of the biases that enter there; None if none does."""
        total = None
        for term in self._entering[entry]:
            part = self._shape(term).apply(self.components(term, Z, step), Z[:, : self.n], step)
            total = part if total is None else total + part
        return total

    def bias_change(self, entry: Entry, z: Floats, step: int, dZ: Floats) -> Floats | None:
        """The tangent of `bias`."""
        total = None
        for term in self._entering[entry]:
            if term.block or term.sees_state:
                b = self.components(term, z, step)
                db = dZ[:, term.block] if term.block else np.zeros((len(dZ), b.shape[1]))
                part = self._shape(term).tangent(b, z[:, : self.n], step, db, dZ[:, : self.n])
                total = part if total is None else total + part
        return total

    def add_bias_gradient(
        self, entry: Entry, z: Floats, step: int, gradient: Floats, W: Floats
    ) -> None:
        """Add the transpose of `bias_change`, applied to `gradient`, to W."""
        for term in self._entering[entry]:
            if term.block or term.sees_state:
                b = self.components(term, z, step)
                of_b = self._shape(term).adjoint(b, z[:, : self.n], step, gradient, W[:, : self.n])
                if term.block:
                    W[:, term.block] += of_b

    def parameters(self, Z: Floats, step: int) -> Floats:
        """The model's parameters, in natural units, and its inputs: (K or 1, m)."""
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
        if self.has_more_than_model or self._sees_state:
            return 1
        return end - step if self._constant_drive else self.prescribed.steady_for(step, end - step)

    def drive(self, Z: Floats, step: int) -> Drive:
        if self._constant_drive:
            return self._constant_drive
        parameters = self.parameters(Z, step)
        for curve in self._inside:
            parameters = curve.parameters(self.components(curve.term, Z, step), parameters)
        return Drive(parameters, self._as_forcing(self.bias("tendency", Z, step)))

    def drive_change(self, z: Floats, step: int, dZ: Floats) -> Drive:
        if constant := self._constant_drive:
            return Drive(np.zeros((len(dZ), constant.parameters.shape[1])), self._no_forcing)
        forcing = self.bias_change("tendency", z, step, dZ)
        return Drive(
            self.curves.change(dZ, self.parameter_change(z, dZ)), self._as_forcing(forcing)
        )

    def _shape(self, term: BiasTerm) -> BiasTerm | Curve:
        return self.curves.get(term.name, term)

    def _as_forcing(self, bias: Floats | None) -> Floats:
        return self._no_forcing if bias is None else np.ascontiguousarray(bias)

    def _evolve(self, Z: Floats, transposed: bool = False) -> None:
        for bias in self._evolving:
            if bias.block:
                bias.evolve(Z[:, bias.block], transposed)
