import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

from da_engine import assimilate
from da_engine.methods.variational.consistency import PRODUCTS, differences, expected_products
from tests.support.windows import everywhere, four, posed

rng = np.random.default_rng(0)
M = rng.normal(size=(3, 3))
B, Q, R = (A @ A.T / 6 for A in rng.normal(size=(3, 3, 6)))
P, ONE = M @ B @ M.T, np.eye(3)
S = P + R + Q
HK = P @ inv(P + R)


def system(**options):
    return {
        "model": {"kind": "linear", "matrix": M.tolist()},
        "prior": {"mean": 0, "covariance": B.tolist()},
        "model_error": {"covariance": Q.tolist()},
        "sensors": [{"kind": "direct", "covariance": R.tolist()}],
        "method": four(1, **options),
    }


def matrices(is_weak):
    _, problem = posed(system(), everywhere([[0, 0, 0]], [1]))
    return expected_products(problem.spread, problem.R, problem.R, is_weak)


def innovations():
    """Three whose mean outer product is exactly S, so that means over them are expectations."""
    return np.sqrt(3) * np.linalg.cholesky(S).T


def test_the_strong_forms_are_those_printed_by_howes():
    inflation = ONE + inv(R + P) @ Q
    printed = [S, P @ inflation, R @ inflation, HK @ R + HK @ Q @ inv(P + R) @ R]
    expected, perfect = matrices(is_weak=False)
    assert_allclose(expected, printed)
    assert_allclose(perfect, [R + P, P, R, HK @ R])


def test_the_weak_forms_are_those_printed_by_howes():
    gain = Q @ inv(R + Q)
    L = inv(ONE - gain @ HK) @ gain @ (ONE - HK)
    D = L @ (R + P) @ L.T + (L - ONE) @ Q @ (L - ONE).T
    first = R + P + D - R @ L.T - P @ L.T - L @ R - L @ P
    printed = [first, HK @ first, (ONE - HK) @ first, HK @ first @ inv(P + R) @ R]
    assert_allclose(matrices(is_weak=True)[0], printed)


@pytest.mark.parametrize("constraint", ["strong", "weak"])
def test_the_sampled_matrices_have_the_expected_mean(constraint):
    total = 0
    for d in innovations():
        method, problem = posed(system(constraint=constraint), everywhere([d], [1]))
        analysis = method.solve(problem).point.path
        factors = differences(problem, analysis)
        total += np.array([np.outer(factors[i], factors[j]) for i, j in PRODUCTS.values()])
    assert_allclose(total / 3, matrices(constraint == "weak")[0])


@pytest.mark.parametrize(
    ("options", "is_perfect"),
    [
        ({}, False),
        ({"constraint": "weak"}, False),
        ({"observation_error": "combined_diagonal"}, False),
        ({"observation_error": "combined"}, True),
    ],
    ids=str,
)
def test_each_reported_relation_holds_on_average(options, is_perfect):
    reports = [
        assimilate(system(**options), everywhere([d], [1])).windows[0] for d in innovations()
    ]
    for name, relation in reports[0].consistency:
        sampled = np.mean([getattr(report.consistency, name).sampled for report in reports])
        assert sampled == pytest.approx(relation.expected)
    observation = reports[0].consistency.observation
    assert (observation.expected == observation.expected_without_model_error) == is_perfect


def test_the_budget_is_the_mean_and_variance_of_the_scaled_innovations():
    budget = assimilate(system(), everywhere([[1, 2, 3]], [1])).windows[0].budget
    D = np.diag(1 / R.diagonal())
    assert dict(budget) == pytest.approx(
        {
            "sampled": [1, 2, 3] @ D @ [1, 2, 3],
            "without_model_error": np.trace(D @ (P + R)),
            "model_error": np.trace(D @ Q),
            "variance": 2 * np.trace(D @ S @ D @ S),
        }
    )
