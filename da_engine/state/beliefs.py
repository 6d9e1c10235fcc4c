"""What a method holds of the augmented state at one step: an ensemble, or a mean and a root."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.covariances.covariance import Noise
from da_engine.numerics.diffuse import ROUNDING
from da_engine.numerics.moments import (
    centred,
    column_means,
    column_squares,
    mean_and_spread,
    sample_moments,
    scale_anomalies,
)
from da_engine.numerics.roots import triangular_root
from da_engine.results.checkpoint import Arrays
from da_engine.state.system import System
from da_engine.state.views import View

_LONGEST_STRETCH = 1000
"""Steps between two chances to report progress."""
SHORTEST_LEAP = 64


class Belief(ABC):
    def __init__(self, system: System) -> None:
        self.system = system
        self.step = 0

    def advance(self, step: int, passing: Callable[[Self], None], every_step: bool = False) -> None:
        """Run the model up to `step`. `passing` sees the stops on the way, but not the last."""
        while self.step < step:
            self.step += self._move(1 if every_step else step - self.step)
            if self.step < step:
                passing(self)

    @abstractmethod
    def _move(self, steps: int) -> int:
        """Take up to `steps` steps, with their noise, and say how many."""

    @abstractmethod
    def disturb(self, noise: Noise) -> None: ...

    @abstractmethod
    def inflate(self, factor: float) -> None: ...

    @property
    @abstractmethod
    def states(self) -> Floats:
        """The rows that move when the belief is shifted: the members, or the mean alone."""

    @abstractmethod
    def spread(self, view: View) -> tuple[Floats, Floats]:
        """The view's mean (q,), and rows A (r, q) with covariance A'A."""

    @abstractmethod
    def moments(self, view: View) -> tuple[Floats, Floats]:
        """The view's mean and variance; the variance is NaN if it is unknown, or infinite."""

    @abstractmethod
    def save(self) -> Arrays: ...

    @abstractmethod
    def load(self, arrays: Arrays) -> None: ...

    def expect(self, view: View) -> Floats:
        return column_means(view.apply(self.states, self.step))

    def copy(self) -> Self:
        twin = copy(self)
        twin.load(self.save())
        return twin


class Ensemble(Belief):
    def __init__(self, system: System, members: Floats, rng: np.random.Generator) -> None:
        super().__init__(system)
        self.members, self.rng = members, rng

    @classmethod
    def from_prior(cls, system: System, count: int, rng: np.random.Generator) -> "Ensemble":
        """Draw members with the prior's mean, and its covariance too if there are enough."""
        plan = system.plan
        white = centred(rng, count, plan.prior.rank)
        if count > plan.prior.rank > 0:
            U, _, Vt = np.linalg.svd(white, full_matrices=False)
            white = np.sqrt(count - 1) * U @ Vt
        # An external model has no prior: until its forecast comes, only the rest is held.
        first = 0 if plan.spec.prior else plan.n
        members = np.tile(plan.prior_mean[first:], (count, 1))
        plan.prior.from_column(first).add(members, white)
        if plan.limits is not None:
            np.clip(members, *plan.limits[:, first:], out=members)
        return cls(system, members, rng)

    @property
    def states(self) -> Floats:
        return self.members

    def _move(self, steps: int) -> int:
        noise = self.system.plan.step_noise
        steps = 1 if noise else min(steps, _LONGEST_STRETCH)
        self.system.advance(self.members, self.step, steps)
        self.disturb(noise)
        return steps

    def disturb(self, noise: Noise) -> None:
        if noise:
            noise.add(self.members, self._white(noise.rank))
            self.system.constrain(self.members)

    def _white(self, rank: int) -> Floats:
        return centred(self.rng, len(self.members), rank)

    def inflate(self, factor: float | Floats) -> None:
        factors = np.empty(self.members.shape[1])
        factors[:] = factor
        scale_anomalies(self.members, factors)

    def spread(self, view: View) -> tuple[Floats, Floats]:
        return mean_and_spread(np.ascontiguousarray(view.apply(self.members, self.step)))

    def moments(self, view: View) -> tuple[Floats, Floats]:
        return sample_moments(view.apply(self.members, self.step))

    def save(self) -> Arrays:
        return {"members": self.members}

    def load(self, arrays: Arrays) -> None:
        self.members = arrays["members"].copy()


class Gaussian(Belief):
    """A mean and a root, which follows the tangent. The covariance root' root keeps its sign."""

    def __init__(self, system: System, mean: Floats, root: Floats | None) -> None:
        """Hold `mean` (1, N) and `root` (r, N), which is None if nothing is known of the spread."""
        super().__init__(system)
        self.mean, self.root = mean, root
        self.diffuse: Floats | None = None
        """(k, N) the directions of which nothing is known yet, if there are any."""

    @classmethod
    def from_prior(cls, system: System, with_spread: bool = True) -> "Gaussian":
        plan = system.plan
        root = plan.prior.root.copy() if with_spread else None
        belief = cls(system, plan.prior_mean[None].copy(), root)
        if plan.diffuse and root is not None:
            columns, sd, _ = plan.diffuse
            root[:, columns], belief.diffuse = 0, np.zeros((len(columns), plan.size))
            belief.diffuse[np.arange(len(columns)), columns] = sd
        return belief

    @property
    def states(self) -> Floats:
        return self.mean

    def _move(self, steps: int) -> int:
        while self.root is not None and self.system.is_affine and steps > SHORTEST_LEAP:
            if self._leap(steps):
                return steps
            # Close in on the step that overflows.
            steps //= 2
        noise = self.system.plan.step_noise
        steps = 1 if noise and self.root is not None else min(steps, _LONGEST_STRETCH)
        if self.diffuse is not None:
            self.system.advance(self.mean.copy(), self.step, steps, self.diffuse)
        self.system.advance(self.mean, self.step, steps, self.root)
        self.disturb(noise)
        if self.root is not None and not np.isfinite(self.root).all():
            raise BlowUp(self.step + steps)
        return steps

    def _leap(self, steps: int) -> bool:
        """Cross a long gap in log(steps) products, by squaring the step. False on overflow."""
        assert self.root is not None
        size = self.system.plan.size
        F, c, Q = np.eye(size), np.zeros((1, size)), self.system.plan.step_noise.root
        self.system.advance(c, self.step, 1, F)
        mean, root, added, diffuse = self.mean, self.root, Q[:0], self.diffuse
        while steps:
            if steps % 2:
                mean, root, added = mean @ F + c, root @ F, _compressed(added @ F, Q)
                diffuse = None if diffuse is None else diffuse @ F
            F, c, Q = F @ F, c @ F + c, _compressed(Q @ F, Q)
            steps //= 2
        if not all(np.isfinite(part).all() for part in (mean, root, added)):
            return False
        self.mean, self.root, self.diffuse = mean, root, diffuse
        self._widen(added)
        return True

    def disturb(self, noise: Noise) -> None:
        if self.root is not None and noise:
            self._widen(noise.root)

    def _widen(self, rows: Floats) -> None:
        """Add rows' rows to the covariance."""
        assert self.root is not None
        self.root = _compressed(self.root, rows)

    def inflate(self, factor: float) -> None:
        if self.root is not None:
            self.root *= factor

    def spread(self, view: View) -> tuple[Floats, Floats]:
        mean = view.apply(self.mean, self.step)[0].copy()
        if self.root is None:
            return mean, np.empty((0, len(mean)))
        return mean, np.ascontiguousarray(view.tangent(self.mean, self.step, self.root))

    def unresolved(self, view: View) -> Floats:
        """How the view (k, q) depends on the diffuse directions; zero where that is rounding."""
        assert self.diffuse is not None
        rows = abs(self.diffuse)
        diffuse = np.where(rows > ROUNDING / 1000 * rows.max(axis=1)[:, None], self.diffuse, 0)
        lengths = np.linalg.norm(diffuse, axis=0)
        axes = np.diag(lengths)[lengths > 0]
        changes = view.tangent(self.mean, self.step, np.vstack([diffuse, axes]))
        G, terms = changes[: len(diffuse)], abs(changes[len(diffuse) :]).sum(axis=0)
        return np.where(np.linalg.norm(G, axis=0) > ROUNDING * terms, G, 0)

    def moments(self, view: View) -> tuple[Floats, Floats]:
        mean, A = self.spread(view)
        variance = np.full_like(mean, np.nan) if self.root is None else column_squares(A)
        if self.diffuse is not None and (stated := self.system.plan.diffuse):
            wide = column_squares(self.unresolved(view))
            variance += np.where(stated.is_infinite & (wide > 0), np.nan, wide)
        return mean, variance

    def save(self) -> Arrays:
        held = {"mean": self.mean, "root": self.root, "diffuse": self.diffuse}
        return {name: array for name, array in held.items() if array is not None}

    def load(self, arrays: Arrays) -> None:
        self.mean = arrays["mean"].copy()
        self.root = arrays["root"].copy() if "root" in arrays else None
        self.diffuse = arrays["diffuse"].copy() if "diffuse" in arrays else None


def _compressed(first: Floats, second: Floats) -> Floats:
    rows = np.concatenate([first, second])
    return triangular_root(rows) if len(rows) > rows.shape[1] else rows
