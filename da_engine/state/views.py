"""Functions of the augmented state, whose mean and spread a belief can give."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan.regression import RegressionTerm
from da_engine.plan.terms import BiasTerm
from da_engine.state.system import System


class View(Protocol):
    def apply(self, Z: Floats, step: int) -> Floats:
        """The function of each row, (K, N) to (K, q). The result may share memory with Z."""

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        """The change of `apply` for perturbations of the one state z."""


@dataclass(frozen=True)
class ModelState:
    """The n variables that the model runs on."""

    n: int

    def apply(self, Z: Floats, step: int) -> Floats:
        return Z[:, : self.n]

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        return dZ[:, : self.n]


@dataclass(frozen=True)
class Output:
    """The variables as they are observed, reported and scored: with any output bias."""

    system: System

    def apply(self, Z: Floats, step: int) -> Floats:
        return self._plus(Z, self.system.bias("output", Z, step))

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        return self._plus(dZ, self.system.bias_change("output", z, step, dZ))

    def _plus(self, Z: Floats, bias: Floats | None) -> Floats:
        X = Z[:, : self.system.n]
        return X if bias is None else X + bias


@dataclass(frozen=True)
class Report:
    """The variables, then each bias and parameter in natural units: see `Plan.estimate_slices`."""

    system: System

    def apply(self, Z: Floats, step: int) -> Floats:
        plan, prescribed = self.system.plan, self.system.prescribed
        parts = [Output(self.system).apply(Z, step)]
        for bias in plan.biases:
            b = Z[:, bias.block] if bias.block else prescribed.bias(bias, step).repeat(len(Z), 0)
            parts.append(self._natural(bias, b))
        parts += [term.natural(Z[:, term.block]) for term in plan.estimated]
        parts += [term.natural(term.mean[None]).repeat(len(Z), 0) for term in plan.weighed]
        if plan.adapts_inflation:
            parts.append(np.full((len(Z), 1), prescribed.inflation_factor))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        plan = self.system.plan
        parts = [Output(self.system).tangent(z, step, dZ)]
        for bias in plan.biases:
            db = dZ[:, bias.block] if bias.block else np.zeros((len(dZ), len(bias.mean)))
            parts.append(self._natural(bias, db))
        parts += [term.slope(z[:, term.block]) * dZ[:, term.block] for term in plan.estimated]
        parts += [np.zeros((len(dZ), 1)) for _ in plan.weighed]
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def _natural(self, bias: BiasTerm, b: Floats) -> Floats:
        if isinstance(bias, RegressionTerm):
            return self.system.regressions.reported(bias, b)
        curve = self.system.curves.get(bias.name)
        return curve.reported(b) if curve else b
