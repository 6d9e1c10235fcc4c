"""The four products of Desroziers et al. (2005), as sampled and as expected (Howes 2016, 6).

With P = H M B M' H' and the covariance W that weighs the observations, a strong analysis splits the
innovation d into a - b = K d and o - a = (I - K) d, where K = P (P + W)^-1. So all four products
follow from C = E[d d']: P + W for a perfect model (2.34-2.37), and S = P + R + Q* with model error
(6.8-6.13). A weak analysis splits what its model errors leave of d in the same way, and that has
C = (P + R) S^-1 (P + R), which is 6.29 multiplied out.
"""

from math import nan

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from da_engine.core.arrays import Floats, Number, number
from da_engine.methods.variational.problem import WindowProblem
from da_engine.methods.variational.spread import Spread
from da_engine.methods.variational.weights import StepWeights, Weights
from da_engine.methods.variational.window import Path

_DENSE = 1000
"""Up to this many observations, the expected products are worked out as matrices."""
PRODUCTS = {"innovation": (0, 0), "background": (1, 0), "observation": (2, 0), "analysis": (1, 2)}
"""The fields of `Consistency`, and which two of the `differences` each multiplies."""


def differences(problem: WindowProblem, analysis: Path) -> Floats:
    """(3, p) the differences o - b, a - b and o - a of observations, background and analysis."""
    window, background = problem.cost.window, problem.background.path.predicted
    first_guess, increment = background, analysis.predicted - background
    if window.size > window.B.rank:
        # 6.21 has the model errors without the increment, and 6.30 the reverse.
        is_initial = np.arange(window.size) < window.B.rank
        first_guess = window.run(analysis.v * ~is_initial).predicted
        increment = window.run(analysis.v * is_initial).predicted - background
    rows = window.y - first_guess, increment, window.y - analysis.predicted
    return problem.cost.kept(np.array(rows))


def expected_products(
    spread: Spread, R: StepWeights, W: Weights, is_weak: bool
) -> tuple[list[Floats], list[Floats]]:
    """The four matrices with the stated model error, and the four for a perfect model."""
    P, used = spread.Yb.T @ spread.Yb, W.matrix()
    K = cho_solve(cho_factor(P + used, check_finite=False), P, check_finite=False).T
    C = P + R.matrix() + spread.Yq.T @ spread.Yq
    if is_weak:
        C = (P + used) @ cho_solve(cho_factor(C, check_finite=False), P + used, check_finite=False)
    KC = K @ C
    return [C, KC, C - KC, KC - KC @ K.T], [P + used, P, used, K @ used]


def consistency(
    problem: WindowProblem, analysis: Path, analysis_variance: Floats | None, is_absorbed: bool
) -> dict[str, dict[str, Number]]:
    """The fields of `Consistency`. `analysis_variance` is diag(H M A M' H'), if it is known."""
    spread, R, W, window = problem.spread, problem.R, problem.cost.weights, problem.cost.window
    shares = 1 / (len(R.variances) * R.variances)
    factors = differences(problem, analysis)
    sampled = (factors * shares).dot(factors.T).tolist()

    background, used = shares.dot(spread.background), shares.dot(W.variances)
    remaining = nan if analysis_variance is None else shares.dot(analysis_variance)
    expected = perfect = [background + used, background, used, remaining]
    if len(spread.Yq) and not is_absorbed:
        is_weak = window.size > window.B.rank
        total = nan if is_weak else background + 1 + shares.dot(spread.model_error)
        expected = [total, nan, nan, nan]
        if spread.is_exact and len(shares) <= _DENSE:
            try:
                both = expected_products(spread, R, W, is_weak)
                expected, perfect = ([shares.dot(M.diagonal()) for M in four] for four in both)
            except np.linalg.LinAlgError:
                pass  # The spread has outgrown R by more than rounding can hold.
    return {
        name: {
            "sampled": number(sampled[i][j]),
            "expected": number(with_error),
            "expected_without_model_error": number(without),
        }
        for (name, (i, j)), with_error, without in zip(
            PRODUCTS.items(), expected, perfect, strict=True
        )
    }


def budget(problem: WindowProblem) -> dict[str, Number]:
    """The fields of `InnovationBudget`: the trace of 6.15, in units of R."""
    d, spread, R = problem.innovation, problem.spread, problem.R
    precision, variance = 1 / R.variances, 0.0
    if len(spread.Yq):
        # The variance of d' D d is 2 trace(D S D S), where D = diag(precision).
        Y = spread.Y * np.sqrt(precision)
        gram = Y.T @ Y if spread.is_exact and len(Y) > len(d) else Y @ Y.T
        if not spread.is_exact:
            # A sample's product with itself would count the square of the trace as well.
            np.fill_diagonal(gram, 0)
        if R.is_diagonal:
            mixed = np.vdot(Y, Y)
        else:
            Y *= np.sqrt(precision)
            mixed = np.vdot(Y, R.multiply(Y))
        variance = float(2 * (R.squared_correlations + 2 * mixed + np.vdot(gram, gram)))
    return {
        "sampled": number(precision.dot(d * d)),
        "without_model_error": number(len(d) + precision.dot(spread.background)),
        "model_error": number(precision.dot(spread.model_error)),
        "variance": number(variance),
    }
