"""The iterative ensemble smoother: Gauss-Newton in the space of the members.

The stochastic form is that of Evensen, Raanes, Stordal and Hove (2019), and the square-root form
that of Bocquet and Sakov (2014). A member's control is the prior mean plus its m coordinates
times fixed directions. X (K, m) holds those coordinates, which are white in the prior X0.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import sqrt

import numpy as np
from scipy.linalg import helmert

from da_engine.arrays import Floats
from da_engine.augmented.system import System
from da_engine.beliefs import Belief, Ensemble
from da_engine.diagnostics.findings import Finding
from da_engine.errors import BlowUp
from da_engine.methods.ensemble import misfit_of
from da_engine.methods.filter import Departures
from da_engine.methods.gram import conditioned_coordinates, gram, regression
from da_engine.methods.smoothers.base import Window
from da_engine.methods.smoothers.control import Control
from da_engine.methods.smoothers.ensemble import EnsembleSmoother, Innovations
from da_engine.methods.smoothers.weights import Update
from da_engine.moments import mean_and_spread
from da_engine.observing.observed import Observed
from da_engine.spec.methods import Ienks as Spec

_HALVINGS = 10


class Ienks(EnsembleSmoother):
    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng, spec)
        self._spec = spec

    def smooth(self, window: Window) -> Iterator[Belief]:
        control = Control(self.belief, window)
        innovations, mixing = self._background(window, control), None
        if innovations:
            misfit = misfit_of(innovations.d, innovations.Y)
            window.record.log_likelihood += innovations.log_density(misfit)
            mixing = self._iterate(window, control, innovations)
        running = control.ensemble(mixing)
        for _ in window.run(running):
            if running.step < window.end:
                yield self._at(running.step, running.members.copy())
        if innovations:
            with self._analysis(innovations):
                self.belief.members[:] = running.members
        yield self.belief

    def _iterate(
        self, window: Window, control: Control, innovations: Innovations
    ) -> tuple[Floats, Floats] | None:
        """The arguments of `mix` that take the prior's controls to the posterior's."""
        spec, d, Y = self._spec, innovations.d, innovations.Y
        basis = _every_direction(len(Y)) if control.basis is None else control.basis
        if not basis.size:
            return None
        scale, length = sqrt(len(Y) - 1), spec.step_length
        X = X0 = scale * basis
        change = _aim(X0, X, d, Y, innovations.perturbations) - X

        def mixing() -> tuple[Floats, Floats]:
            return (X + length * change - X0) / scale, basis.T

        for _ in range(spec.iterations - 1):
            if sqrt(np.vdot(change, change) / change.size) < spec.tolerance:
                break
            for halvings_left in range(_HALVINGS, -1, -1):
                try:
                    d, Y = _departures(window, control.ensemble(mixing()), innovations.passed)
                    break
                except BlowUp:
                    if not halvings_left:
                        raise
                    length /= 2
            X, length = X + length * change, length * spec.step_decay
            change = _aim(X0, X, d, Y, innovations.perturbations) - X
        # A minimum cannot fit worse than the prior; the margin allows for the members' scatter.
        if d @ d > innovations.d @ innovations.d + np.vdot(innovations.Y, innovations.Y) + len(d):
            _report_overshoot(window)
        return mixing()


def _aim(X0: Floats, X: Floats, d: Floats, Y: Floats, perturbations: Floats | None) -> Floats:
    """The posterior coordinates, were the predictions linear in them as they are about X."""
    scale, (mean, A) = sqrt(len(X) - 1), mean_and_spread(X)
    # With more members than controls, this regression is the projection of Evensen et al.
    G = regression(A, Y)
    if perturbations is not None:
        # Each member answers for its own prediction, not for the regression's.
        perturbations = perturbations - scale * (Y - A @ G)
    d = d + mean @ G
    if len(C := gram(G)):
        return conditioned_coordinates(X0, C, d, G, perturbations)
    update = Update(G)
    moves = update.moves(X0 @ update.directions.T, d, perturbations)
    return np.asarray(X0 + moves @ update.directions)


def _departures(window: Window, running: Ensemble, passed: list[Observed]) -> tuple[Floats, Floats]:
    by_step = {observed.step: observed for observed in passed}
    found = [
        Departures.of(observed, *running.spread(observed))
        for _ in window.run(running, [observed.step for observed in window.cycle])
        if (observed := by_step.get(running.step))
    ]
    return np.concatenate([each.d for each in found]), np.hstack([each.Y for each in found])


@lru_cache(maxsize=1)
def _every_direction(count: int) -> Floats:
    """(K, K - 1) orthonormal columns that each sum to zero."""
    return np.ascontiguousarray(helmert(count).T)


def _report_overshoot(window: Window) -> None:
    message = (
        f"In the window that starts at step {window.start}, the iterations ended further from the "
        "observations than they began. Shorten method.window or method.step_length."
    )
    others = [found for found in window.record.findings if found.code != "iterations_diverged"]
    window.record.findings[:] = [*others, Finding(code="iterations_diverged", message=message)]
