"""Posing a window's problem: checking its observations, and choosing how to weigh them."""

from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.methods.record import Record
from da_engine.methods.variational.cost import Cost, Evaluation
from da_engine.methods.variational.history import PastInnovations
from da_engine.methods.variational.spread import Spread, spread_of
from da_engine.methods.variational.weights import StepWeights, Weights, combined
from da_engine.methods.variational.window import Path, WindowOperator
from da_engine.spec.variational import MAX_JACOBIAN
from da_engine.state.beliefs import Gaussian
from da_engine.state.observed import Observed
from da_engine.state.unreadable import check_readable

_MOST_COMBINED = 4000
"""Observations in a window, for an R* that is a full matrix."""


class WindowProblem(NamedTuple):
    """What is minimised in one window, for the observations that passed their checks."""

    cost: Cost
    background: Evaluation
    passed: list[Observed]
    innovation: Floats
    spread: Spread
    R: StepWeights
    """As stated. The cost's weights may add model error to it."""


def pose(
    window: WindowOperator,
    observation_error: str,
    history: PastInnovations | None,
    samples: int,
    rng: np.random.Generator,
    record: Record,
) -> WindowProblem | None:
    """Run the background, check the observations, and build the cost. None if none passes."""
    weak, is_combined = window.weakened(), observation_error == "combined"
    if is_combined:
        _check_combined_size(weak)
    background = _run_background(window, record)
    weak_background = background if weak is window else weak.run(np.zeros(weak.size))
    spread = spread_of(weak, weak_background, samples, rng, exact=is_combined)
    if background.jacobian is None and spread.is_exact:
        background = background._replace(jacobian=spread.Y[: window.size])

    # What the model's error adds to R: a matrix, or only its diagonal.
    excess = spread.model_error
    if history:
        slots = history.slots(window)
        stated = np.concatenate([observed.operator.R.sd for observed in window.cycle])
        excess = history.excess(slots, stated)
    variance = spread.background + (excess if excess.ndim == 1 else excess.diagonal())
    passed, kept = _check(window, background.predicted, variance, record)
    if not passed:
        return None
    if kept is not None:
        spread, excess = spread[kept], excess[np.ix_(*[kept] * excess.ndim)]

    R = StepWeights([observed.operator.R for observed in passed])
    weights: Weights = R
    if observation_error != "given":
        weights = combined(R, spread.Yq.T @ spread.Yq if is_combined else excess)
    cost = Cost(window, kept, weights, lambda: record.progress(window.start))
    innovation = cost.kept(window.y - background.predicted)
    if history:
        history.add(slots if kept is None else slots[kept], innovation, spread, R)
    return WindowProblem(cost, cost.on(background), passed, innovation, spread, R)


def _run_background(window: WindowOperator, record: Record) -> Path:
    def note(step: int, z: Floats, root: Floats | None) -> None:
        belief = Gaussian(window.system, z.copy(), root)
        belief.step = step
        record.note("background", belief)

    watch = note if record.wants("background") else None
    path = window.run(np.zeros(window.size), linearise=window.is_small, watch=watch)
    for _, _, observed, rows in window.stops:
        if observed and not observed.operator.is_affine:
            check_readable(observed, path.predicted[rows])
    return path


def _check(
    window: WindowOperator, predicted: Floats, variance: Floats, record: Record
) -> tuple[list[Observed], Ints | None]:
    """The observations that pass, and their places in the window unless all of them do."""
    control, passed = window.system.plan.spec.quality_control, []
    for _, _, observed, rows in window.stops:
        if observed:
            passed.append(
                record.check_background(observed, predicted[rows], variance[rows], control)
            )
    if sum([len(good.y) for good in passed]) == len(window.y):
        return passed, None
    given, good = (np.concatenate([one.rows for one in some]) for some in (window.cycle, passed))
    return [one for one in passed if len(one.y)], np.flatnonzero(np.isin(given, good))


def _check_combined_size(weak: WindowOperator) -> None:
    count = len(weak.y)
    if count > _MOST_COMBINED or count * weak.size > MAX_JACOBIAN:
        raise InputError(
            "method.observation_error",
            f"combined forms a matrix, which is too large for this window's {count} "
            "observations. The constraint weak gives the same start without one; or use "
            "combined_diagonal",
        )
