"""The ensemble smoother: one analysis of whole trajectories, from all of a window's observations.

E is an ensemble (K, N). d (p,) and Y (K, p) are as in the filters, with the steps side by side.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.ensemble import EnsembleMethod
from da_engine.methods.filters.base import Departures, check_background
from da_engine.methods.smoothers.base import Smoother, Window
from da_engine.methods.smoothers.control import Control
from da_engine.methods.smoothers.weights import Conditioning
from da_engine.numerics.mixing import mix
from da_engine.numerics.moments import centred
from da_engine.plan.observations import Observations
from da_engine.spec import methods as specs
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.observed import Observed
from da_engine.state.operator import ObservationOperator
from da_engine.state.system import System


@dataclass(frozen=True, eq=False)
class WindowDepartures:
    """The departures of those observations of a window that passed their checks."""

    passed: list[Observed]
    d: Floats
    Y: Floats
    perturbations: Floats | None

    def log_density(self, misfit: float) -> float:
        return sum(observed.log_density(0) for observed in self.passed) - misfit / 2


def side_by_side(found: list[Departures]) -> tuple[Floats, Floats]:
    """The d and Y of several steps."""
    if len(found) == 1:
        return found[0].d, found[0].Y
    return np.concatenate([each.d for each in found]), np.hstack([each.Y for each in found])


class EnsembleSmoother(EnsembleMethod, Smoother):
    def __init__(
        self, system: System, rng: np.random.Generator, spec: specs.EnsembleSmootherSpec
    ) -> None:
        super().__init__(system, rng, spec)
        self._is_stochastic = spec.update == "stochastic"

    def _background(
        self, window: Window, control: Control, keep: Callable[[Floats], None] | None = None
    ) -> WindowDepartures | None:
        """Run to the window's end, showing `keep` each earlier stop. None if nothing passes."""
        running, found = control.ensemble(), []
        for observed in window.run(running, window.stops if keep else window.observed):
            if observed and (departures := check_background(running, observed, window.record)):
                found.append(departures)
            if keep and running.step < window.end:
                keep(running.members)
        self.belief = self._at(window.end, running.members)
        if not found:
            return None
        d, Y = side_by_side(found)
        perturbations = centred(self.rng, *Y.shape) if self._is_stochastic else None
        return WindowDepartures([each.observed for each in found], d, Y, perturbations)

    def _at(self, step: int, members: Floats) -> Ensemble:
        ensemble = Ensemble(self.system, np.ascontiguousarray(members), self.rng)
        ensemble.step = step
        return ensemble


class Enks(EnsembleSmoother, spec=specs.Enks):
    """The smoother of van Leeuwen and Evensen (1996), a window at a time (Ren 2022, 2.21)."""

    def __init__(self, system: System, rng: np.random.Generator, spec: specs.Enks) -> None:
        super().__init__(system, rng, spec)
        self._last_operator: tuple[list[ObservationOperator], ObservationOperator] | None = None

    def smooth(self, window: Window) -> Iterator[Belief]:
        steps, (count, size) = window.stops[:-1], self.belief.members.shape
        earlier = np.empty((count, len(steps), size))
        places = iter(earlier.swapaxes(0, 1))
        innovations = self._background(
            window, Control(self.belief, window), lambda E: np.copyto(next(places), E)
        )
        if innovations:
            # The end stands apart, so that its bits do not depend on which stops are recorded.
            parts = [self.belief.members[:, None], earlier]
            update = self._update_sites if self.localizer else self._update
            with self.inflating(innovations.d, innovations.Y):
                misfit = update(parts, innovations, lambda: window.record.progress(window.end))
            window.record.log_likelihood += innovations.log_density(misfit)
        for place, step in enumerate(steps):
            yield self._at(step, earlier[:, place])
        yield self.belief

    def _update(
        self, parts: list[Floats], innovations: WindowDepartures, progress: Callable[[], None]
    ) -> float:
        """Update each part (K, steps, N) alike. Returns the misfit, as `Filter.update` does."""
        update = Conditioning(innovations.Y)
        mixing = update.mixing(innovations.d, innovations.perturbations)
        for part in parts:
            progress()
            mix(part.reshape(len(part), -1), *mixing)
        return update.misfit(innovations.d)

    def _update_sites(
        self, parts: list[Floats], innovations: WindowDepartures, progress: Callable[[], None]
    ) -> float:
        """An analysis at each site, from a tapered precision, that holds at all of its steps."""
        assert self.localizer
        d, Y, perturbations = innovations.d, innovations.Y, innovations.perturbations
        for columns, starts, rho in self.localizer.blocks(self._operator(innovations.passed)):
            for site in np.flatnonzero(np.diff(rho.indptr)):
                progress()
                entries = slice(*rho.indptr[site : site + 2])
                near, scale = rho.indices[entries], np.sqrt(rho.data[entries])
                # Whitened by the tapered precision, a perturbation still has unit variance.
                own = None if perturbations is None else perturbations[:, near]
                left, right = Conditioning(Y[:, near] * scale).mixing(d[near] * scale, own)
                here = columns[starts[site] : starts[site + 1]]
                for part in parts:
                    E = part[:, :, here].reshape(len(Y), -1)
                    E += left @ (right @ (E - E.sum(axis=0) / len(E)))
                    part[:, :, here] = E.reshape(len(Y), -1, len(here))
        variance = 1 + (Y * Y).sum(axis=0)
        return float((d**2 / variance + np.log(variance)).sum())

    def _operator(self, passed: list[Observed]) -> ObservationOperator:
        """The window's observations as one set, whose tapers serve again if it recurs."""
        operators = [observed.operator for observed in passed]
        if not self._last_operator or self._last_operator[0] != operators:
            rows = Observations.join([operator.rows for operator in operators])
            self._last_operator = operators, ObservationOperator(self.system, rows)
        return self._last_operator[1]
