"""The cycle that every filter shares: forecast, check, update, inflate."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.methods.base import Method
from da_engine.methods.compiled.base import CompiledLoop
from da_engine.methods.record import Record
from da_engine.numerics.compiling import compiled
from da_engine.numerics.moments import column_squares
from da_engine.spec import methods as specs
from da_engine.state.beliefs import Belief, Ensemble, Gaussian
from da_engine.state.observed import Observed, Recurrence
from da_engine.state.system import System
from da_engine.state.unreadable import check_readable


class Departures(NamedTuple):
    """Observations against a belief, whitened by the observation error."""

    observed: Observed
    d: Floats
    """(p,) the innovations."""
    Y: Floats
    """(r, p) the belief's spread in them: their covariance is Y'Y + I."""

    @classmethod
    def of(cls, observed: Observed, predicted: Floats, spread: Floats) -> "Departures":
        R = observed.operator.R
        if R.correlation:
            d, Y = R.whiten(observed.y - predicted), np.ascontiguousarray(R.whiten(spread))
            size = float(d @ d + np.vdot(Y, Y))
        else:
            d, Y, size = _whitened(observed.y, predicted, spread, R.sd)
        if not isfinite(size):
            raise BlowUp(observed.step)
        return cls(observed, d, Y)

    def marginal_misfit(self) -> float:
        """The misfit of `Filter.update`, were the innovations independent."""
        return _marginal_misfit(self.d, column_squares(self.Y))


@compiled
def _whitened(
    y: Floats, predicted: Floats, spread: Floats, sd: Floats
) -> tuple[Floats, Floats, float]:
    """Whiten by independent errors. Gives d, Y, and the sum of their squares."""
    d, Y, squares, weight = np.empty(len(y)), np.empty(spread.shape), np.empty(len(y)), 1 / sd
    for j in range(len(y)):
        d[j] = (y[j] - predicted[j]) * weight[j]
        squares[j] = d[j] ** 2
    for k in range(len(Y)):
        for j in range(len(y)):
            Y[k, j] = spread[k, j] * weight[j]
            squares[j] += Y[k, j] ** 2
    return d, Y, squares.sum()


@compiled
def _marginal_misfit(d: Floats, variance: Floats) -> float:
    total = 0.0
    for j in range(len(d)):
        total += d[j] ** 2 / (1 + variance[j]) + np.log(1 + variance[j])
    return total


def check_background(belief: Belief, observed: Observed, record: Record) -> Departures | None:
    """Note a background, and check observations against it. None if none of them passes."""
    plan = belief.system.plan
    record.note("background", belief)
    predicted, spread = belief.spread(observed)
    variance = column_squares(spread)
    if isinstance(belief, Gaussian) and belief.diffuse is not None:
        # A finite stand-in, by which such an innovation passes any check and weighs nothing.
        wide = column_squares(belief.unresolved(observed))
        is_infinite = (wide > 0) & bool(plan.diffuse and plan.diffuse.is_infinite)
        variance += np.where(is_infinite, 1e30 * observed.operator.R.variances, wide)
    if not observed.operator.is_affine:
        check_readable(observed, predicted + variance)
    passed = record.check_background(observed, predicted, variance, plan.spec.quality_control)
    if passed is not observed:
        kept = np.isin(observed.rows, passed.rows)
        predicted, spread = predicted[kept], np.ascontiguousarray(spread[:, kept])
    return Departures.of(passed, predicted, spread) if len(passed.y) else None


class Filter(Method):
    """A method that analyses one step at a time. A subclass gives the `update`."""

    def compiled_loop(self) -> CompiledLoop | None:
        """The compiled form of this filter's cycle, if it has one that suits the system."""
        return None

    @cached_property
    def loop(self) -> CompiledLoop | None:
        return self.compiled_loop()

    def assimilate_all(self, observed: Iterable[Recurrence], record: Record) -> None:
        for recurrence in observed:
            left: Iterable[Recurrence] = [recurrence]
            if self.loop and self.loop.suits(recurrence.operator):
                left = self.loop.assimilate(recurrence, record)
            for part in left:
                super().assimilate_all([part], record)

    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        (observed,), belief = cycle, self.belief
        self.run_to(observed.step, record)
        if observed.step > 0:
            belief.disturb(self.system.plan.analysis_noise)
        if departures := check_background(belief, observed, record):
            record.log_likelihood += departures.observed.log_density(self.analyse(departures))
        self.system.constrain(belief.states)
        record.fits.residual[observed.rows] = observed.y - belief.expect(observed)
        record.note("analysis", belief)

    def analyse(self, departures: Departures) -> float:
        """Make the update, and whatever the filter does around it."""
        return self.update(self.belief, departures)

    @abstractmethod
    def update(self, belief: Belief, departures: Departures) -> float:
        """Condition the belief in place. Returns the misfit d' S^-1 d + log det S, S = Y'Y + I."""


class FreeRun(Filter, spec=specs.FreeRun):
    def __init__(self, system: System, rng: np.random.Generator, spec: specs.FreeRun) -> None:
        super().__init__(system, rng)
        if spec.members:
            self.belief = Ensemble.from_prior(system, spec.members, rng)
        else:
            self.belief = Gaussian.from_prior(system, with_spread=system.plan.has_exact_spread)

    def update(self, belief: Belief, departures: Departures) -> float:
        return departures.marginal_misfit()
