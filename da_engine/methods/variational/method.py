"""3D-Var and 4D-Var. The first is the second with a window of no length."""

from collections.abc import Sequence
from functools import cached_property
from math import isfinite

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp, InputError
from da_engine.covariances.covariance import Covariance, Noise
from da_engine.methods.base import Method
from da_engine.methods.record import Record
from da_engine.methods.variational.background import static_background
from da_engine.methods.variational.history import PastInnovations
from da_engine.methods.variational.minimizers import Minimum, minimise, minimise_growing, suited_to
from da_engine.methods.variational.posterior import posterior_of
from da_engine.methods.variational.problem import WindowProblem, pose
from da_engine.methods.variational.spread import spread_of
from da_engine.methods.variational.weights import StepWeights
from da_engine.methods.variational.window import WindowOperator
from da_engine.numerics.roots import triangular_root
from da_engine.results.checkpoint import Arrays, prefixed, within
from da_engine.spec.methods import FourDVar, ThreeDVar, VariationalSpec
from da_engine.spec.variational import MAX_JACOBIAN, CarriedBackground, Minimizer
from da_engine.state.beliefs import Gaussian
from da_engine.state.observed import Observed
from da_engine.state.system import System


class Variational(Method, spec=ThreeDVar | FourDVar):
    """The variational method: it opens a window, solves its problem, and runs from the answer."""

    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: VariationalSpec) -> None:
        super().__init__(system, rng)
        self._spec, self._has_windows = spec, isinstance(spec, FourDVar)
        self._options = spec if isinstance(spec, FourDVar) else FourDVar(kind="4dvar", window=1)
        """Those that only 4D-Var has. 3D-Var takes their defaults."""
        self._is_carried = isinstance(spec.background, CarriedBackground)
        self.belief = Gaussian.from_prior(system, with_spread=self._is_carried)
        self.history: PastInnovations | None = None
        if self._options.estimates_errors:
            is_full = self._options.observation_error == "estimated_full"
            self.history = PastInnovations(self._options.window, is_full)

    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        window = self.open(cycle, record)
        if problem := self.pose(window, record):
            minimum, minimizer = self.solve(problem), self._minimizer(window)
            is_absorbed = bool(self.history) or self._options.observation_error == "combined"
            root, log_likelihood, report = posterior_of(
                problem, minimum, minimizer.kind, is_absorbed
            )
            record.log_likelihood += log_likelihood
            record.windows.append(report)
            record.descents.append([problem.background.value, *problem.cost.tried])
            v = minimum.point.path.v
        else:
            v, root = np.zeros(window.size), np.eye(window.size) if window.is_small else None
        self.belief = self._run_analysis(window, v, root, record)

    def open(self, cycle: Sequence[Observed], record: Record) -> WindowOperator:
        """Run on to the start of the cycle's window."""
        start, belief = self._spec.start_of(cycle[0].step), self.belief
        if not self._is_carried and not record.wants("between"):
            belief.root = None
        if belief.step < start:
            self.run_to(start, record)
            if start < cycle[0].step:
                record.note("between", belief)
            else:
                belief.disturb(self.system.plan.analysis_noise)
        is_weak = self._options.constraint == "weak"
        return WindowOperator(
            self.system, start, belief.mean, self._covariance(start), cycle, is_weak
        )

    def pose(self, window: WindowOperator, record: Record) -> WindowProblem | None:
        observation_error, samples = self._options.observation_error, self._spec.samples
        return pose(window, observation_error, self.history, samples, self.rng, record)

    def solve(self, problem: WindowProblem) -> Minimum:
        cost = problem.cost
        if not isfinite(problem.background.value):
            raise BlowUp(cost.window.end)
        minimizer = self._minimizer(cost.window)
        if self._options.grow_window:
            return minimise_growing(cost, minimizer)
        return minimise(cost, problem.background, minimizer)

    def learn(self, background: Floats, cycle: Sequence[Observed]) -> None:
        """Add the innovations of a first window to the history, without analysing it."""
        assert self.history
        window = WindowOperator(self.system, 0, background, self.system.plan.prior, cycle)
        path = window.run(np.zeros(window.size), linearise=window.is_small)
        spread = spread_of(window, path, self._spec.samples, self.rng)
        R = StepWeights([observed.operator.R for observed in cycle])
        self.history.add(self.history.slots(window), window.y - path.predicted, spread, R)

    def save(self) -> Arrays:
        return super().save() | (prefixed(self.history.save(), "history.") if self.history else {})

    def load(self, step: int, arrays: Arrays) -> None:
        super().load(step, arrays)
        if self.history:
            self.history.load(within(arrays, "history."))

    def _covariance(self, start: int) -> Noise:
        plan, root = self.system.plan, self.belief.root
        if start == 0:
            return plan.prior
        if not self._is_carried:
            return self._static
        if root is None:
            raise InputError(
                "method.background.kind",
                f"carried needs controls times observations below {MAX_JACOBIAN:,}; use fixed",
            )
        return Noise(((slice(0, plan.size), Covariance.from_matrix(root.T @ root)),), plan.size)

    @cached_property
    def _static(self) -> Noise:
        plan, stated = self.system.plan, self._spec.background
        assert not isinstance(stated, CarriedBackground)
        return static_background(plan, stated) if stated else plan.prior

    def _minimizer(self, window: WindowOperator) -> Minimizer:
        return self._spec.minimizer or suited_to(window)

    def _run_analysis(
        self, window: WindowOperator, v: Floats, root: Floats | None, record: Record
    ) -> Gaussian:
        """Note the run from the control v, whose covariance is root' root, and return its end."""
        for step, stop, z, dZ in window.sweep(v, root, every_step=record.wants("between")):
            belief = Gaussian(self.system, z.copy(), dZ)
            belief.step = step
            self.system.constrain(belief.mean)
            if step == window.start and self._has_windows:
                record.note("initial", belief)
            if stop and (observed := stop.observed):
                record.fits.residual[observed.rows] = observed.y - belief.expect(observed)
                record.note("analysis", belief)
            elif step > window.start:
                record.note("between", belief)
        if dZ is not None and len(dZ) > dZ.shape[1]:
            belief.root = triangular_root(dZ)
        return belief
