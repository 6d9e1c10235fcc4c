"""3D-Var and 4D-Var. The first is the second with a window of no length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from da_engine.arrays import Floats, number
from da_engine.augmented.system import System
from da_engine.beliefs import Gaussian
from da_engine.checkpoint import Arrays, prefixed, within
from da_engine.covariances.covariance import Covariance, Noise
from da_engine.errors import BlowUp, InputError
from da_engine.methods.base import Method
from da_engine.moments import column_squares
from da_engine.observing.observed import Observed
from da_engine.record import Record
from da_engine.roots import triangular_root
from da_engine.spec.methods import FourDVar, VariationalSpec
from da_engine.spec.variational import CarriedBackground, Minimizer
from da_engine.variational.background import static_background
from da_engine.variational.consistency import budget, consistency, differences
from da_engine.variational.cost import Cost, Misfit
from da_engine.variational.history import History
from da_engine.variational.minimizers import Minimum, minimise, minimise_growing, suited_to
from da_engine.variational.reports import CostTerms, WindowReport
from da_engine.variational.spread import Spread, spread_of
from da_engine.variational.weights import StepWeights, combined
from da_engine.variational.window import MAX_JACOBIAN, Path, Window

_MOST_COMBINED = 4000


@dataclass(frozen=True, eq=False)
class Problem:
    """A window whose observations have been checked. The last three hold those that passed."""

    cost: Cost
    background: Path
    passed: list[Observed]
    spread: Spread
    R: StepWeights

    @property
    def innovation(self) -> Floats:
        return (self.cost.window.y - self.background.predicted)[self.cost.misfit.kept]


class Variational(Method):
    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: VariationalSpec) -> None:
        super().__init__(system, rng)
        self._spec = spec
        self._options = spec if isinstance(spec, FourDVar) else FourDVar(kind="4dvar", window=1)
        self._is_carried = isinstance(spec.background, CarriedBackground)
        self.belief = Gaussian.from_prior(system, with_spread=self._is_carried)
        self.history: History | None = None
        if self._options.estimates_errors:
            is_full = self._options.observation_error == "estimated_full"
            self.history = History(self._options.window, is_full)

    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        window = self.open(cycle, record)
        v, root = np.zeros(window.size), None
        if record.wants("background"):
            self._follow(window, v, np.eye(len(v)) if window.is_small else None, record, False)
        if problem := self.pose(window, record):
            minimum = self.solve(problem)
            v, root = minimum.point.path.v, self._conclude(problem, minimum, record)
        elif window.is_small:
            root = np.eye(len(v))
        self.belief = self._follow(window, v, root, record, True)

    def open(self, cycle: Sequence[Observed], record: Record) -> Window:
        """Run on to the start of the cycle's window."""
        start, belief = self._spec.start_of(cycle[0].step), self.belief
        if not self._is_carried and not record.wants("between"):
            belief.root = None
        if belief.step < start:
            self.coast(start, record)
            if start < cycle[0].step:
                record.note("between", belief)
            else:
                belief.disturb(self.system.plan.analysis_noise)
        is_weak = self._options.constraint == "weak"
        return Window(self.system, start, belief.mean, self._covariance(start), cycle, is_weak)

    def pose(self, window: Window, record: Record) -> Problem | None:
        """Check the observations against the background. None if none of them passes."""
        background, is_combined = window.run(np.zeros(window.size)), self._is_combined(window)
        spread = spread_of(window, background, self._spec.samples, self.rng, exact=is_combined)
        excess = spread.model_error
        if self.history:
            slots = self.history.slots(window)
            stated = np.concatenate([observed.network.R.sd for observed in window.cycle])
            excess = self.history.excess(slots, stated)
        variance = spread.background + (excess if excess.ndim == 1 else excess.diagonal())

        control, passed, places = self.system.plan.spec.quality_control, [], []
        for _, _, observed, rows in window.stops:
            if observed:
                good = record.confront(
                    observed, background.predicted[rows], variance[rows], control
                )
                every = np.arange(rows.start, rows.stop)
                places.append(
                    every if good is observed else every[np.isin(observed.rows, good.rows)]
                )
                passed += [good] if len(good.y) else []
        if not passed:
            return None
        kept, R = np.concatenate(places), StepWeights([good.network.R for good in passed])
        whole, spread = spread, spread if len(kept) == len(window.y) else spread[kept]
        if is_combined:
            excess = spread.Yq.T @ spread.Yq
        else:
            excess = excess[kept] if excess.ndim == 1 else excess[np.ix_(kept, kept)]
        W = R if self._options.observation_error == "given" else combined(R, excess)
        cost = Cost(Misfit(window, kept, W), lambda: record.progress(window.start))
        if whole.is_exact and window.is_small:
            cost.remember(background, np.vstack([whole.Yb, whole.Yq])[: window.size])
        problem = Problem(cost, background, passed, spread, R)
        if self.history:
            self.history.add(slots[kept], problem.innovation, spread, R)
        return problem

    def solve(self, problem: Problem) -> Minimum:
        cost = problem.cost
        start, minimizer = cost.on(problem.background), self._minimizer(cost.window)
        if not np.isfinite(start.value):
            raise BlowUp(cost.window.cycle[-1].step)
        if self._options.grow_window:
            return minimise_growing(cost, minimizer)
        return minimise(cost, start, minimizer)

    def learn(self, background: Floats, cycle: Sequence[Observed]) -> None:
        """Add the innovations of a first window to the history, without analysing it."""
        assert self.history
        window = Window(self.system, 0, background, self.system.plan.prior, cycle)
        path = window.run(np.zeros(window.size))
        spread = spread_of(window, path, self._spec.samples, self.rng, with_model_error=False)
        R = StepWeights([observed.network.R for observed in cycle])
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

    def _is_combined(self, window: Window) -> bool:
        if self._options.observation_error != "combined":
            return False
        count = len(window.y)
        if count > _MOST_COMBINED or count * replace(window, is_weak=True).size > MAX_JACOBIAN:
            raise InputError(
                "method.observation_error",
                f"combined forms a matrix, which is too large for this window's {count} "
                "observations. The constraint weak gives the same start without one; or use "
                "combined_diagonal",
            )
        return True

    def _minimizer(self, window: Window) -> Minimizer:
        return self._spec.minimizer or suited_to(window)

    def _conclude(self, problem: Problem, minimum: Minimum, record: Record) -> Floats | None:
        """Report the window. Returns a root of the control's covariance, if that is small."""
        cost, spread, R, point = problem.cost, problem.spread, problem.R, minimum.point
        window, W, kept, d = cost.window, cost.misfit.weights, cost.misfit.kept, problem.innovation
        is_weak, root, posterior = window.size > window.B.rank, None, None
        if window.is_small:
            U = cost.hessian_root(point)
            root = dtrtri(U)[0].T if len(U) else U
            if not is_weak:
                posterior = column_squares(root @ cost.sensitivity(point))[kept]
            # Laplace's approximation, which is exact for a linear problem.
            misfit = 2 * point.value + 2 * np.log(abs(U.diagonal())).sum() + W.log_determinant
        else:
            variance = spread.background + W.variances + is_weak * spread.model_error
            misfit = (d**2 / variance + np.log(variance)).sum()
        constant = sum(observed.log_density(0) for observed in problem.passed)
        record.log_likelihood += float(constant - (misfit - R.log_determinant) / 2)

        pairs = [(a[kept], b[kept]) for a, b in differences(window, problem.background, point.path)]
        is_absorbed = bool(self.history) or self._options.observation_error == "combined"
        initial = cost.on(problem.background).value
        record.descents.append([initial, *cost.tried])
        record.windows.append(
            WindowReport(
                start=window.start,
                last=window.cycle[-1].step,
                observations=len(kept),
                minimizer=self._minimizer(window).kind,
                iterations=minimum.iterations,
                converged=minimum.converged,
                initial_cost=number(initial),
                cost=CostTerms(**{name: number(term) for name, term in point.terms.items()}),
                consistency=consistency(pairs, spread, R, W, is_weak, is_absorbed, posterior),
                budget=budget(d, spread, R),
            )
        )
        return root

    def _follow(
        self, window: Window, v: Floats, root: Floats | None, record: Record, is_analysis: bool
    ) -> Gaussian:
        """Note the run from the control v, whose covariance is root' root, and return its end."""
        if is_analysis and record.wants("between"):
            window = replace(window, every_step=True)
        for stop, z, dZ in window.sweep(v, root):
            belief = Gaussian(self.system, z.copy(), dZ)
            belief.step = stop.step
            if not is_analysis:
                if stop.observed:
                    record.note("background", belief)
                continue
            self.system.constrain(belief.mean)
            if stop.step == window.start and self._spec is self._options:
                record.note("initial", belief)
            if observed := stop.observed:
                record.fits.residual[observed.rows] = observed.y - belief.expect(observed)
                record.note("analysis", belief)
            elif stop.step > window.start:
                record.note("between", belief)
        if dZ is not None and len(dZ) > dZ.shape[1]:
            belief.root = triangular_root(dZ)
        return belief
