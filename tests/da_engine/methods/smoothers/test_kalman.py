import numpy as np
import pytest

from da_engine import assimilate
from tests.support.api import NILE, WALK, row
from tests.support.engine import walk
from tests.support.smoothing import NILE_SMOOTHED, course, nile_rows, smooth

KS = {"kind": "ks"}


@pytest.mark.parametrize("case", ["whole", "gaps"])
def test_the_nile_is_smoothed_as_statsmodels_smooths_it(case):
    system = {key: value for key, value in NILE.items() if key != "name"} | {"method": KS}
    _, record = smooth(system, nile_rows(case))
    (mean, variance), known = course(record), NILE_SMOOTHED[case]
    assert mean.ravel() == pytest.approx(known["mean"], abs=1e-8)
    assert variance.ravel() == pytest.approx(known["variance"], abs=1e-8)
    assert record.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-8)


def test_a_diffuse_prior_costs_no_digits():
    system = walk(prior={"mean": 0, "variance": 1e20}, model_error={"variance": 1}, method=KS)
    mean, variance = course(smooth(system, [row(1, "level", 3), row(2, "level", 6)])[1])
    assert mean.ravel() == pytest.approx([4, 4, 5], rel=1e-5)
    assert mean[1:].ravel() == pytest.approx([4, 5], rel=1e-12)
    assert variance.ravel() == pytest.approx([5 / 3, 2 / 3, 2 / 3], rel=1e-5)


def test_a_long_gap_is_crossed_in_leaps_with_the_answer_of_single_steps():
    system = WALK | {"method": KS}
    rows = [row(1, "a", 2), row(300, "a", -40), row(301, "b", -15), row(500, "b", 1)]
    leapt, stepped = (
        smooth(system, rows, roles)[1] for roles in (["analysis"], ["analysis", "between"])
    )
    for column in ("mean", "variance"):
        expected = getattr(stepped.track("analysis"), column)
        assert getattr(leapt.track("analysis"), column) == pytest.approx(expected, rel=1e-10)


def test_a_gap_of_millions_of_steps_still_links_its_ends():
    system = walk(model_error={"variance": 1e-6}, method=KS)
    result = assimilate(system, [row(0, "level", 0), row(1_500_000, "level", 6)])
    assert result.mean.ravel() == pytest.approx([1, 4])


def test_inflation_is_model_error_in_proportion_to_the_spread():
    rows = [row(1, "level", 2), row(2, "level", 5)]
    result = assimilate(walk(method=KS | {"inflation": {"factor": 2}}), rows)
    # The first analysis is N(1, 1/2), inflated to N(1, 2); the level then stays where it is.
    assert result.mean.ravel() == pytest.approx([11 / 3, 11 / 3])
    # Of the last variance, 4 * 2/3, the inflation's share does not reach back.
    assert result.sd.ravel() ** 2 == pytest.approx([2 / 3, 8 / 3])


def test_on_a_nonlinear_model_it_is_the_textbook_extended_smoother():
    model = {"kind": "equations", "map": {"level": "level + sin(level)"}}
    values = [0.9, 1.5, 2.8, 3.0]
    system = walk(model=model, prior={"mean": 0.4, "variance": 1}, model_error={"variance": 0.2})
    rows = [row(step + 1, "level", value) for step, value in enumerate(values)]
    mean, variance = course(smooth(system | {"method": KS}, rows)[1])

    filtered, forecasts = [(0.4, 1.0)], []
    for value in values:
        x, P = filtered[-1]
        F = 1 + np.cos(x)
        forecasts.append((xf := x + np.sin(x), Pf := F * P * F + 0.2, P * F / Pf))
        filtered.append((xf + Pf / (Pf + 1) * (value - xf), Pf / (Pf + 1)))
    for step in range(3, -1, -1):
        (x, P), (xf, Pf, G), (xs, Ps) = filtered[step], forecasts[step], filtered[step + 1]
        filtered[step] = x + G * (xs - xf), P + G * (Ps - Pf) * G
    assert np.hstack([mean, variance]) == pytest.approx(np.array(filtered), rel=1e-12)
