"""The four products of Desroziers et al. (2005), as sampled and as expected (Howes 2016, 6).

With P = H M B M' H' and the covariance W that weighs the observations, a strong analysis splits the
innovation d into A - B = K d and O - A = (I - K) d, where K = P (P + W)^-1. So all four products
follow from C = E[d d']: P + W for a perfect model (2.34-2.37), and S = P + R + Q* with model error
(6.8-6.13). A weak analysis splits what its model errors leave of d in the same way, and that has
C = (P + R) S^-1 (P + R), which is 6.29 multiplied out.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from da_engine.arrays import Floats, listed, number
from da_engine.variational.reports import Consistency, InnovationBudget, Relation
from da_engine.variational.spread import Spread
from da_engine.variational.weights import StepWeights, Weights
from da_engine.variational.window import Path, Window

_DENSE = 1000
"""Up to this many observations, the expected products are worked out as matrices."""
_PRODUCTS, _COLUMNS = list(Consistency.model_fields), list(Relation.model_fields)


def differences(window: Window, background: Path, analysis: Path) -> list[tuple[Floats, Floats]]:
    """The two factors of each product, in the order of `Consistency`."""
    first_guess, increment = background.predicted, analysis.predicted - background.predicted
    if window.size > window.B.rank:
        # 6.21 has the model errors without the increment, and 6.30 the reverse.
        is_initial = np.arange(window.size) < window.B.rank
        first_guess = window.run(analysis.v * ~is_initial).predicted
        increment = window.run(analysis.v * is_initial).predicted - background.predicted
    innovation, residual = window.y - first_guess, window.y - analysis.predicted
    return [
        (innovation, innovation),
        (increment, innovation),
        (residual, innovation),
        (increment, residual),
    ]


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
    pairs: list[tuple[Floats, Floats]],
    spread: Spread,
    R: StepWeights,
    W: Weights,
    is_weak: bool,
    is_absorbed: bool,
    posterior: Floats | None,
) -> Consistency:
    """`is_absorbed` says that W holds all model error. `posterior` is diag(H M A M' H')."""
    unknown = np.full(len(R.sd), np.nan)
    perfect = [spread.background + W.variances, spread.background, W.variances]
    perfect.append(unknown if posterior is None else posterior)
    expected = perfect
    if len(spread.Yq) and not is_absorbed:
        total = spread.background + R.variances + spread.model_error
        expected = [unknown if is_weak else total, unknown, unknown, unknown]
        if spread.is_exact and len(R.sd) <= _DENSE:
            try:
                both = expected_products(spread, R, W, is_weak)
                expected, perfect = ([M.diagonal() for M in four] for four in both)
            except np.linalg.LinAlgError:
                pass  # The spread has outgrown R by more than rounding can hold.
    table = np.array([[a * b for a, b in pairs], expected, perfect]) @ (1 / R.variances) / len(R.sd)
    relations = [dict(zip(_COLUMNS, row, strict=True)) for row in listed(table.T)]
    return Consistency.model_validate(dict(zip(_PRODUCTS, relations, strict=True)))


def budget(d: Floats, spread: Spread, R: StepWeights) -> InnovationBudget:
    """The trace of 6.15, in units of R."""
    precision, variance = 1 / R.variances, np.nan
    if len(spread.Yq):
        # The variance of d' D d is 2 trace(D S D S).
        Y = np.vstack([spread.Yb, spread.Yq])
        Y /= R.sd
        gram = Y.T @ Y if spread.is_exact and len(Y) > len(d) else Y @ Y.T
        if not spread.is_exact:
            # A sample's product with itself would count the square of the trace as well.
            np.fill_diagonal(gram, 0)
        mixed = np.vdot(Y, Y) if R.is_diagonal else np.vdot(Y / R.sd, R.multiply(Y / R.sd))
        variance = 2 * (R.squared_correlations + 2 * mixed + np.vdot(gram, gram))
    return InnovationBudget(
        sampled=number((d**2 * precision).sum()),
        without_model_error=number(len(d) + (spread.background * precision).sum()),
        model_error=number((spread.model_error * precision).sum()),
        variance=number(variance) if len(spread.Yq) else 0.0,
    )
