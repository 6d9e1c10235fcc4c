import numpy as np
import pytest

from benchmarks.exact_errors import exact_errors
from da_engine import run_experiment
from da_engine.core.errors import InputError
from service.presets.ren import exponential, oscillating, scalar

B, Q, R, END = 0.04, 0.01, 1e-4, 20
T = np.arange(1, END + 1)


def window(true, assumed, every, **fields):
    body = scalar(exponential(true), exponential(assumed), 1, observe_every=every)
    return body | {"method": {"kind": "ks", "window": END}} | fields


@pytest.mark.parametrize(
    ("true", "assumed", "every", "ratio"),
    [
        (2, 2, 4, 1),
        (1, 10, 4, 4.67),
        (10, 1, 4, 0.258),
        (2, 2, 20, 1),
        (1, 10, 20, 0.689),
        (10, 1, 20, 2.14),
    ],
)
def test_the_ratios_of_a_wrong_timescale(true, assumed, every, ratio):
    (exact,) = exact_errors(window(true, assumed, every))
    assert float(f"{exact.mse_over_variance:.3g}") == ratio


def test_sampled_errors_come_near_the_exact_ones():
    body = window(1, 10, 4, replicates=100)
    (exact,), (run,) = exact_errors(body), run_experiment(body).runs
    each = [replicate.scores.mse_over_variance for replicate in run.replicates]
    assert run.scores.mean_variance == pytest.approx(exact.variance[1:].mean(), rel=1e-9)
    assert run.scores.mse_over_variance == pytest.approx(np.mean(each))
    assert abs(np.mean(each) - exact.mse_over_variance) < 3 * np.std(each) / np.sqrt(len(each))


def double_sum(alpha, first, second):
    i, j = np.arange(1, first + 1)[:, None], np.arange(1, second + 1)
    return (alpha ** (first + second - i - j) * np.exp(-abs(i - j) / 3)).sum()


WHITE, FIXED = exponential(0), oscillating(1, 0)
# Ren's tables: the prior covariance of the steps n <= m.
COVARIANCES = [
    (0, WHITE, lambda n, m: Q * (n == m)),
    (0.8, WHITE, lambda n, m: 0.8 ** (m + n) * B + Q * (0.8 ** (m + n) - 0.8 ** (m - n)) / -0.36),
    (1, WHITE, lambda n, m: B + Q * n),
    (0, exponential(3), lambda n, m: Q * np.exp(-(m - n) / 3)),
    (0.8, exponential(3), lambda n, m: 0.8 ** (m + n) * B + Q * double_sum(0.8, n, m)),
    (1, exponential(3), lambda n, m: B + Q * double_sum(1, n, m)),
    (0, FIXED, lambda n, m: Q),
    (0.8, FIXED, lambda n, m: 0.8 ** (m + n) * B + Q * (0.8**m - 1) * (0.8**n - 1) / 0.04),
    (1, FIXED, lambda n, m: B + Q * n * m),
]


@pytest.mark.parametrize(("alpha", "memory", "covariance"), COVARIANCES)
def test_the_closed_forms_of_the_prior_and_the_posterior(alpha, memory, covariance):
    body = scalar(memory, memory, 1, observe_every=END, initial_variance=B) | {
        "model": {"kind": "linear", "matrix": [[alpha]]},
        "prior": {"mean": 0, "variance": B},
        "method": {"kind": "ks"},
    }
    prior, with_end = np.array([(covariance(t, t), covariance(t, END)) for t in T]).T
    posterior = prior - with_end**2 / (prior[-1] + R)
    (exact,), (run,) = exact_errors(body), run_experiment(body).runs
    assert exact.prior_variance[1:, 0] == pytest.approx(prior, rel=1e-10)
    assert exact.variance[1:, 0] == pytest.approx(posterior, rel=1e-8)
    assert exact.mse == pytest.approx(exact.variance, rel=1e-8)
    assert run.scores.trajectory_spread**2 == pytest.approx(exact.variance.mean(), rel=1e-8)


def test_a_wrong_prior_mean_adds_the_square_of_what_is_left_of_it():
    (right,), (wrong,) = (
        exact_errors(window(2, 2, END, prior={"mean": mean, "variance": 0.01})) for mean in (0, 3)
    )
    gain = 0.8**END * 0.01 / (right.prior_variance[-1, 0] + R)
    assert (wrong.mse - right.mse)[0, 0] == pytest.approx((3 - gain * 3 * 0.8**END) ** 2)


def test_a_nonlinear_model_has_no_exact_errors():
    with pytest.raises(InputError, match="must be linear"):
        exact_errors(window(1, 1, 1, model={"kind": "logistic"}))
