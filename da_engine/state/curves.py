"""A system's learned terms as it runs: each with its frame, and the kernels that apply it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats, Mask
from da_engine.models.base import Model
from da_engine.models.formulas import Functions, KernelFunctions
from da_engine.models.kernels import Kernels, kernels_of
from da_engine.models.learned import expressions, polynomial
from da_engine.models.learned.inner import END, HEAD
from da_engine.models.runge_kutta import RungeKutta
from da_engine.plan import Plan
from da_engine.plan.expressions import ExpressionsTerm
from da_engine.plan.frames import Frame, Seen, packed, unpacked
from da_engine.plan.learned import LearnedTerm, by_groups
from da_engine.plan.polynomial import PolynomialTerm
from da_engine.results.checkpoint import Arrays
from da_engine.state.prescribed import Prescribed


class Curve:
    """One learned term. `apply`, `tangent` and `adjoint` are those of a `BiasTerm`."""

    def __init__(self, term: LearnedTerm, plan: Plan, prescribed: Prescribed) -> None:
        self.term, self.block, self._plan, self._prescribed = term, term.block, plan, prescribed
        self.formulas = Functions(term.formulas) if isinstance(term, ExpressionsTerm) else None
        module = expressions if self.formulas else polynomial
        self.kernels = kernels_of(module.value, module.tangent, module.adjoint)
        self._alone = KernelFunctions(self.kernels, plan.n)
        self.inner: Kernels | None = None
        """The right-hand side to which it is added within the integrator, if it is."""
        self.inner_size = len(plan.parameters) + len(plan.inputs)
        self.frame, self.seen = term.stated, Seen.nothing(term.groups)
        self.set(self.frame, self.seen)

    def set(self, frame: Frame, seen: Seen) -> None:
        if frame is not self.frame:
            for derived in ("_own_units", "_unset"):
                vars(self).pop(derived, None)
        if frame is not self.frame or not self.formulas:
            vars(self).pop("_head", None)
        self.frame, self.seen = frame, seen

    def context(self, step: int) -> tuple[Floats, float]:
        """The parameters and inputs (1, m) at a step, and its time."""
        spec = self._plan.spec
        return self._prescribed.parameters(step), spec.clock.model_start + step * spec.model.dt

    def reported(self, b: Floats) -> Floats:
        """Coefficients (K, size), or changes of them, in the user's own units."""
        return by_groups(b, self._own_units)

    def parameters(self, b: Floats, inner: Floats) -> Floats:
        """What the kernels take, (K or 1, size), for these coefficients and inner parameters."""
        if self._unset is not None:
            b = np.where(self._unset, self.term.mean, b)
        rows = np.empty((max(len(b), len(inner)), int(self._head[END])))
        at = self._coefficients
        rows[:, : at.start], rows[:, at], rows[:, at.stop :] = self._head, b, inner
        return rows

    def change(self, db: Floats | None, inner: Floats) -> Floats:
        """The tangent of `parameters`."""
        rows, at = np.zeros((len(inner), int(self._head[END]))), self._coefficients
        if db is not None:
            rows[:, at] = db if self._unset is None else db * ~self._unset
        rows[:, at.stop :] = inner
        return rows

    def split(self, gradient: Floats) -> tuple[Floats, Floats]:
        """The transpose of `change`."""
        at = self._coefficients
        of_b = gradient[:, at] if self._unset is None else gradient[:, at] * ~self._unset
        return of_b, gradient[:, at.stop :]

    def apply(self, b: Floats, X: Floats, step: int) -> Floats:
        return self._alone.apply(X, *self._at(b, step))

    def tangent(self, b: Floats, x: Floats, step: int, db: Floats, dX: Floats) -> Floats:
        change = self.change(db, np.zeros((len(dX), self.inner_size)))
        return self._alone.tangent(x, *self._at(b, step), dX, change)

    def adjoint(self, b: Floats, x: Floats, step: int, gradient: Floats, gX: Floats) -> Floats:
        of_x, of_parameters = self._alone.adjoint(x, *self._at(b, step), gradient)
        gX += of_x
        return self.split(of_parameters)[0]

    def _at(self, b: Floats, step: int) -> tuple[Floats, float]:
        known, time = self.context(step)
        return self.parameters(b, known), time

    @cached_property
    def _own_units(self) -> Floats:
        return self.term.to_own_units(self.frame)

    @cached_property
    def _unset(self) -> Mask | None:
        """The coefficients that wait for their frame; None if none does."""
        unset = self.term.for_groups(~self.frame.is_set)
        return unset.repeat(len(self.term.mean) // len(unset)) if unset.any() else None

    @cached_property
    def _coefficients(self) -> slice:
        return slice(len(self._head), len(self._head) + len(self.term.mean))

    @cached_property
    def _head(self) -> Floats:
        """The kernels' parameters, up to the coefficients."""
        term, frame = self.term, self.frame
        parts = [self._structure, frame.centre, 1 / frame.scale]
        if not self.formulas:
            is_held = frame.is_set & term.is_watched
            parts += list(np.where(is_held, self.seen.limits(frame), [[-np.inf], [np.inf]]))
        own = np.concatenate(parts)
        start = HEAD + len(own) + len(term.mean)
        return np.concatenate([_addresses(self.inner), [start, start + self.inner_size], own])

    @cached_property
    def _structure(self) -> Floats:
        term, plan = self.term, self._plan
        if isinstance(term, PolynomialTerm):
            earlier = [term.numbers[monomial[:-1]] for monomial in term.monomials]
            further = [sum(monomial[-1:]) for monomial in term.monomials]
            return np.array([len(earlier), term.groups, term.wraps, *earlier, *further], float)
        assert isinstance(term, ExpressionsTerm)
        assert self.formulas
        sizes = [term.groups, len(plan.parameters) + len(plan.inputs)]
        return np.concatenate([sizes, _addresses(self.formulas.kernels), term.corrected])


def _addresses(kernels: Kernels | None) -> Floats:
    """As doubles, which hold any address exactly: it has fewer than 53 bits."""
    return np.array(
        [kernels.value, kernels.tangent, kernels.adjoint] if kernels else [0] * 3, float
    )


@dataclass(frozen=True, eq=False)
class _Corrected(RungeKutta):
    """A model with learned terms in its right-hand side."""

    bare: RungeKutta


class Curves(dict[str, Curve]):
    """A system's curves by name, and its `model` with those inside that the integrator can take."""

    def __init__(self, plan: Plan, prescribed: Prescribed, model: Model) -> None:
        super().__init__({term.name: Curve(term, plan, prescribed) for term in plan.learned})
        self.watched = [curve for curve in self.values() if curve.term.is_watched]
        self.model = model = model.bare if isinstance(model, _Corrected) else model
        self.inside: list[Curve] = []
        """Innermost first."""
        if isinstance(model, RungeKutta):
            self.inside = [curve for curve in self.values() if curve.term.spec.enters == "tendency"]
            kernels, size = model.kernels, len(plan.parameters) + len(plan.inputs)
            for curve in self.inside:
                curve.inner, curve.inner_size = kernels, size
                kernels = curve.kernels
                size = curve.parameters(curve.term.mean[None], np.zeros((1, size))).shape[1]
                self.model = _Corrected(kernels, model.dt, model.integrator, model)

    def follow(self, leader: "Curves") -> None:
        """Use another system's curves, and so its frames. Its model and inputs are the same."""
        self.update(leader)
        self.watched[:], self.inside[:] = leader.watched, leader.inside

    def change(self, dZ: Floats, of_model: Floats) -> Floats:
        """The changes of the `model`'s parameters, given those of the bare model's."""
        for curve in self.inside:
            of_model = curve.change(dZ[:, curve.block] if curve.block else None, of_model)
        return of_model

    def add_gradient(self, gradient: Floats, W: Floats) -> Floats:
        """The transpose of `change`. It adds to W, and returns the bare model's part."""
        for curve in reversed(self.inside):
            of_b, gradient = curve.split(gradient)
            if curve.block:
                W[:, curve.block] += of_b
        return gradient

    def save(self) -> Arrays:
        return {f"frame_{k}": packed(one.frame, one.seen) for k, one in enumerate(self.watched)}

    def load(self, arrays: Arrays) -> None:
        for number, curve in enumerate(self.watched):
            curve.set(*unpacked(arrays[f"frame_{number}"]))
