"""The iterative ensemble smoother: Gauss-Newton in the space of the members.

The stochastic form is that of Evensen, Raanes, Stordal and Hove (2019), and the square-root form
that of Bocquet and Sakov (2014). A member's control is the prior mean plus its m coordinates
times fixed directions. X (K, m) holds those coordinates, which are white in the prior X0.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import misfit_of
from da_engine.methods.smoothers.base import Window
from da_engine.methods.smoothers.control import Control
from da_engine.methods.smoothers.ensemble import EnsembleSmoother, WindowDepartures, side_by_side
from da_engine.methods.smoothers.weights import conditioned, regression
from da_engine.numerics.moments import mean_and_spread
from da_engine.results.findings.windows import iterations_diverged
from da_engine.spec.methods import Ienks as Spec
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.observed import Observed
from da_engine.state.system import System

_HALVINGS = 10


class Ienks(EnsembleSmoother, spec=Spec):
    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng, spec)
        self._spec = spec

    def smooth(self, window: Window) -> Iterator[Belief]:
        control = Control(self.belief, window)
        innovations, shift = self._background(window, control), None
        if innovations:
            misfit = misfit_of(innovations.d, innovations.Y)
            window.record.log_likelihood += innovations.log_density(misfit)
            shift = self._iterate(window, control, innovations)
        running, has_bounds = control.ensemble(shift), self.system.plan.limits is not None
        for _ in window.run(running, window.stops):
            if running.step < window.end:
                # What is recorded is held to the bounds, and that must not change the run.
                yield running.copy() if has_bounds else running
        if innovations:
            with self.inflating(innovations.d, innovations.Y):
                self.belief.members[:] = running.members
        yield self.belief

    def _iterate(
        self, window: Window, control: Control, innovations: WindowDepartures
    ) -> Floats | None:
        """The posterior's coordinates less the prior's, (K, m); None if nothing is uncertain."""
        spec, perturbations = self._spec, innovations.perturbations
        d, Y = innovations.d, innovations.Y
        X = X0 = sqrt(len(Y) - 1) * control.basis
        if not X0.size:
            return None
        step, length = _gauss_newton(X0, X, d, Y, perturbations) - X, spec.step_length
        for _ in range(spec.iterations - 1):
            if sqrt(np.vdot(step, step) / step.size) < spec.tolerance:
                break
            for halvings_left in range(_HALVINGS, -1, -1):
                trial = X + length * step
                try:
                    d, Y = _departures(window, control.ensemble(trial - X0), innovations.passed)
                    break
                except BlowUp:
                    if not halvings_left:
                        raise
                    length /= 2
            X, length = trial, length * spec.step_decay
            step = _gauss_newton(X0, X, d, Y, perturbations) - X
        # A minimum cannot fit worse than the prior; the margin allows for the members' scatter.
        margin = np.vdot(innovations.Y, innovations.Y) + len(d)
        if d.dot(d) > innovations.d.dot(innovations.d) + margin:
            window.record.keep_latest([iterations_diverged(window.start)])
        return X + length * step - X0


def _gauss_newton(
    X0: Floats, X: Floats, d: Floats, Y: Floats, perturbations: Floats | None
) -> Floats:
    """The posterior coordinates, were the predictions linear in them as they are about X."""
    mean, A = mean_and_spread(X)
    # With more members than controls, this regression is the projection of Evensen et al.
    G = regression(A, Y)
    if perturbations is not None:
        # Each member is fitted from its own prediction, not from the regression's.
        perturbations = perturbations - sqrt(len(X) - 1) * (Y - A.dot(G))
    return conditioned(X0, d + mean.dot(G), G, perturbations)


def _departures(window: Window, running: Ensemble, passed: list[Observed]) -> tuple[Floats, Floats]:
    """The departures d (p,) and Y (K, p) of a new run through the window."""
    by_step, found = {observed.step: observed for observed in passed}, []
    for _ in window.run(running, window.observed):
        if observed := by_step.get(running.step):
            found.append(Departures.of(observed, *running.spread(observed)))
    return side_by_side(found)
