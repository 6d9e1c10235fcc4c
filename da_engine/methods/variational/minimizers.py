"""Finding the minimum of a cost. Each minimiser shortens a trial step that overflows."""

from collections.abc import Callable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize
from scipy.sparse.linalg import LinearOperator, cg

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp, InputError
from da_engine.methods.variational.cost import Cost, Evaluation
from da_engine.methods.variational.window import WindowOperator
from da_engine.spec.variational import MAX_JACOBIAN, Descent, Incremental, Minimizer, TrustRegion

_FEW_CONTROLS = 100
"""Up to so many, a new Jacobian and Hessian for each step are quicker than the adjoint."""
_HALVINGS = 40
_INNER_ITERATIONS = 500
_FLAT = 1e-9
"""The Hessian is at least I, so a gradient this small is as few prior sds from the minimum."""
_ROUNDING = 1e-12
"""The share by which a cost may rise, and still count as no higher."""
_WELL_INSIDE, _POOR = 0.95, 0.25
"""SciPy keeps its radius after a step that is shorter than the first share of the radius, and
lowers the cost by more than the second share of the predicted fall."""
_WILD = 1e6
"""A trial that multiplies the cost by this tells a line search no more than an overflow."""


class Minimum(NamedTuple):
    point: Evaluation
    iterations: int
    converged: bool


_INCREMENTAL, _TRUST_REGION = Incremental(kind="incremental"), TrustRegion(kind="trust_region")
_LBFGS = Descent(kind="lbfgs")


def suited_to(window: WindowOperator) -> Minimizer:
    if window.is_linear and window.box is None:
        return _INCREMENTAL
    return _TRUST_REGION if window.size <= _FEW_CONTROLS and window.is_small else _LBFGS


def minimise(cost: Cost, start: Evaluation, spec: Minimizer) -> Minimum:
    if not cost.window.size:
        return Minimum(start, 0, True)
    match spec:
        case Incremental():
            return _incremental(cost, start, spec)
        case TrustRegion():
            return _trust_region(cost, start, spec)
        case Descent():
            return _descend(cost, start, spec)


def minimise_growing(cost: Cost, spec: Minimizer) -> Minimum:
    """Minimise over 1, 2, 4, ... observed steps, each from the last minimum (Pires et al. 1996)."""
    counts = [len(cost.window.cycle)]
    while counts[-1] > 1:
        counts.append((counts[-1] + 1) // 2)
    v, iterations = np.empty(0), 0
    for count in reversed(counts):
        stage = cost if count == counts[0] else cost.head(count)
        origin = np.zeros(stage.window.size)
        start = _backtrack(stage, origin, np.pad(v, (0, len(origin) - len(v))), np.inf)
        if start is None:
            raise BlowUp(stage.window.end)
        minimum = minimise(stage, start, spec)
        v, iterations = minimum.point.path.v, iterations + minimum.iterations
    return minimum._replace(iterations=iterations)


def _backtrack(
    cost: Cost, v: Floats, step: Floats, ceiling: float, linearise: bool = False
) -> Evaluation | None:
    """Halve the step until the cost is under the ceiling. None if it never is."""
    for _ in range(_HALVINGS):
        point = cost.at(v + step, linearise)
        if point and point.value <= ceiling * (1 + _ROUNDING):
            return point
        # Only a whole step is likely enough to be kept for its tangents to be taken along.
        step, linearise = step / 2, False
    return None


def _incremental(cost: Cost, point: Evaluation, spec: Incremental) -> Minimum:
    """Minimise by Gauss-Newton outer loops (Howes 2016, 2.23)."""
    window = cost.window
    if spec.inner_iterations is not None or not window.is_small:
        return _by_inner_loops(cost, point, spec, None)
    if window.is_linear or window.size <= _FEW_CONTROLS:
        return _by_exact_steps(cost, point, spec)
    # A new Hessian would cost more than the few inner iterations that the first one leaves.
    return _by_inner_loops(cost, point, spec, cost.linearised(point.path).solve)


def _by_exact_steps(cost: Cost, point: Evaluation, spec: Incremental) -> Minimum:
    newton = cost.linearised(point.path).newton(point)
    goal, iterations = max(spec.tolerance * newton.slope, _FLAT), 0
    while newton.slope > goal and iterations < spec.outer_loops:
        iterations += 1
        better = _backtrack(cost, point.path.v, newton.step, point.value, linearise=True)
        if better is None:
            break
        point, newton = better, cost.linearised(better.path).newton(better)
    return Minimum(point, iterations, newton.slope <= goal)


def _by_inner_loops(
    cost: Cost,
    point: Evaluation,
    spec: Incremental,
    preconditioner: Callable[[Floats], Floats] | None,
) -> Minimum:
    gradient, most = cost.gradient(point), spec.inner_iterations or _INNER_ITERATIONS
    goal, iterations = max(spec.tolerance * _norm(gradient), _FLAT), 0
    for _ in range(spec.outer_loops):
        if not _norm(gradient) > goal:
            break
        # A linearisation that will be replaced is not worth solving to the end.
        enough = max(goal / 2, 0 if cost.window.is_linear else _norm(gradient) / 100)
        step, inner = _inner_loop(cost, point, gradient, preconditioner, enough, most)
        iterations += inner
        better = _backtrack(cost, point.path.v, step, point.value)
        if better is None:
            break
        point, gradient = better, cost.gradient(better)
    return Minimum(point, iterations, _norm(gradient) <= goal)


def _inner_loop(
    cost: Cost,
    point: Evaluation,
    gradient: Floats,
    preconditioner: Callable[[Floats], Floats] | None,
    enough: float,
    most: int,
) -> tuple[Floats, int]:
    """The Gauss-Newton step by conjugate gradients, and how many iterations that took."""
    shape, iterations = (len(gradient), len(gradient)), 0

    def count(step: Floats) -> None:
        nonlocal iterations
        iterations += 1

    hessian = LinearOperator(shape, lambda dv: cost.curvature(point, dv), dtype=float)
    M = LinearOperator(shape, preconditioner, dtype=float) if preconditioner else None
    step, _ = cg(hessian, -gradient, rtol=0, atol=enough, maxiter=most, M=M, callback=count)
    return step, iterations


def _whole_steps(cost: Cost, point: Evaluation, spec: TrustRegion) -> Minimum:
    """The first steps of `_trust_region`, for as long as they are whole Gauss-Newton steps.

    A mild problem needs no others, and they cost a Cholesky factor where SciPy's cost an SVD.
    """
    radius = sqrt(cost.window.size)
    for done in range(spec.iterations):
        step, slope, predicted_fall = cost.linearised(point.path).newton(point)
        if slope < _FLAT:
            return Minimum(point, done, True)
        length = _norm(step)
        is_inside = length <= _WELL_INSIDE * radius
        trial = cost.at(point.path.v + step, linearise=True) if is_inside else None
        if not trial or not (fall := point.value - trial.value) > _POOR * predicted_fall:
            return Minimum(point, done, False)
        if fall < spec.tolerance * point.value or length < spec.tolerance * radius:
            return Minimum(trial, done + 1, True)
        point = trial
    return Minimum(point, spec.iterations, False)


def _trust_region(cost: Cost, start: Evaluation, spec: TrustRegion) -> Minimum:
    box, done = cost.window.box, 0
    if not cost.window.is_small:
        raise InputError(
            "method.minimizer.kind",
            f"trust_region needs controls times observations below {MAX_JACOBIAN:,}; use lbfgs",
        )
    if box is None:
        start, done, converged = _whole_steps(cost, start, spec)
        if converged or done == spec.iterations:
            return Minimum(start, done, converged)
    # SciPy takes its first radius from the norm of the start, and one prior sd a control suits. So
    # it searches in x = v + shift, which starts at all ones. It asks twice about each x.
    shift, latest = 1 - start.path.v, {np.ones(cost.window.size).tobytes(): start}
    overflow = np.full(cost.window.size + len(start.residual), np.inf)

    def at(x: Floats) -> Evaluation | None:
        if (key := x.tobytes()) not in latest:
            if (point := cost.at(x - shift)) is None:
                return None
            latest.clear()
            latest[key] = point
        return latest[key]

    def residuals(x: Floats) -> Floats:
        point = at(x)
        return np.concatenate([point.path.v, point.residual]) if point else overflow

    def jacobian(x: Floats) -> Floats:
        return np.vstack([np.eye(len(x)), cost.linearised((at(x) or start).path).Y.T])

    found = least_squares(
        residuals,
        np.ones(cost.window.size),
        jacobian,
        bounds=(-np.inf, np.inf) if box is None else tuple(box + shift),
        ftol=spec.tolerance,
        xtol=spec.tolerance,
        gtol=_FLAT,
        max_nfev=spec.iterations - done + 1,
    )
    return Minimum(at(found.x) or start, done + found.nfev - 1, found.status > 0)


class _Objective:
    """The cost as a line search sees it, which keeps the lowest point that it has met."""

    def __init__(self, cost: Cost, start: Evaluation) -> None:
        self._cost, self.best, self.gradient = cost, start, cost.gradient(start)

    def __call__(self, v: Floats) -> tuple[float, Floats]:
        if np.array_equal(v, self.best.path.v):
            return self.best.value, self.gradient.copy()
        point = self._cost.at(v)
        if point and point.value < _WILD * (1 + self.best.value):
            gradient = self._cost.gradient(point)
            if np.isfinite(_norm(gradient)):
                if point.value <= self.best.value:
                    self.best, self.gradient = point, gradient
                return point.value, gradient.copy()
        # Answer with a parabola whose minimum is a tenth of the way, and the search goes there.
        step = v - self.best.path.v
        fall = abs(float(self.gradient @ step))
        return self.best.value + 4 * fall, 9 * fall * step / (step @ step)

    @property
    def slope(self) -> float:
        """The gradient's norm, less any part that a bound holds back."""
        v, box = self.best.path.v, self._cost.window.box
        if box is None:
            return _norm(self.gradient)
        return _norm(self.gradient[v != np.where(self.gradient > 0, *box)])


def _descend(cost: Cost, start: Evaluation, spec: Descent) -> Minimum:
    objective, box = _Objective(cost, start), cost.window.box
    goal, iterations = max(spec.tolerance * objective.slope, _FLAT), 0

    def watch(intermediate_result: Any) -> None:
        if objective.slope <= goal:
            raise StopIteration

    # A line search that gives up is restarted downhill, for as long as that gains anything.
    while objective.slope > goal and iterations < spec.iterations:
        before, options = objective.best.value, {"maxiter": spec.iterations - iterations, "gtol": 0}
        if spec.kind == "lbfgs":
            options |= {"ftol": 0, "maxfun": 10**9, "maxls": _HALVINGS}
        found = minimize(
            objective,
            objective.best.path.v,
            method="L-BFGS-B" if spec.kind == "lbfgs" else "CG",
            jac=True,
            bounds=None if box is None else Bounds(*box),
            callback=watch,
            options=options,
        )
        iterations += max(found.nit, 1)
        if not objective.best.value < before:
            break
    return Minimum(objective.best, iterations, objective.slope <= goal < np.inf)


def _norm(vector: Floats) -> float:
    return sqrt(vector.dot(vector))
