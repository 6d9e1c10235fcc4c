from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from da_engine.core.errors import InputError
from da_engine.core.named import named
from da_engine.plan import Plan
from da_engine.plan.admission import completed
from da_engine.plan.observations import Observations
from da_engine.spec.improvement import ImprovementSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.improve import improve

TIMES = 48
LEVEL = {
    "model": {"kind": "linear", "variables": ["a"]},
    "prior": {"mean": 0, "variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "kf"},
}


def record(system, values, **predictors):
    """A plan, and the rows of values (times, sensors)."""
    plan = Plan(SystemSpec.model_validate(system))
    step, sensor = np.divmod(np.arange(values.size), values.shape[1])
    columns = {"time": (step + 1) * plan.spec.model.dt, "sensor": sensor, "value": values.ravel()}
    rows = Observations.of(values.size, 1, predictors=named(predictors, values.size), **columns)
    return plan, completed(plan, rows)


@pytest.fixture(scope="module")
def cloudy():
    cloud, error = np.random.default_rng(0).normal(size=(2, TIMES))
    return record(LEVEL, (cloud + 0.2 * error)[:, None], cloud=cloud)


def codes(found):
    return {finding.code for finding in found.findings}


def test_the_test_part_has_no_say_in_any_choice(cloudy):
    plan, rows = cloudy
    is_test, cloud = rows.step > 36, rows.predictors["cloud"]
    late = np.where(is_test, rows.value, np.nan)
    other = replace(
        rows,
        value=np.where(is_test, -rows.value, rows.value),
        predictors=named({"cloud": np.where(is_test, 1.2 * cloud, cloud), "late": late}, TIMES),
    )
    (first, spec), (second, same) = (improve(plan, r, ImprovementSpec()) for r in (rows, other))
    assert first.changes[0].accepted
    assert (first.changes, first.tried, spec) == (second.changes, second.tried, same)
    assert first.gain > 0.5
    assert second.gain < 0
    assert "worse_on_test" in codes(second) - codes(first)


def test_a_search_that_runs_out_of_time_says_so_and_still_tests(cloudy):
    ticks, shares = count(), []
    request = ImprovementSpec(seconds=1000)
    found, _ = improve(*cloudy, request, shares.append, clock=lambda: next(ticks))
    assert found.out_of_time
    assert "out_of_time" in codes(found)
    assert found.changes
    assert next(ticks) < 1000
    assert found.after.count == TIMES // 4
    assert shares == sorted(shares)


def test_candidates_that_are_refused_are_passed_over(cloudy):
    def check(plan):
        if plan.biases:
            raise InputError("", "too large")

    found, spec = improve(*cloudy, ImprovementSpec(), check=check)
    assert found.changes
    assert not spec.bias


def test_a_cancel_ends_the_search(cloudy):
    def progress(done):
        if done > 0.02:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        improve(*cloudy, ImprovementSpec(), progress)


def test_a_sensor_in_small_units_is_corrected_beside_one_in_large_units():
    cloud, small, large = np.random.default_rng(1).normal(size=(3, TIMES))
    system = LEVEL | {
        "model": {"kind": "linear", "variables": ["small", "large"]},
        "prior": {"mean": 0, "variance": [1e-8, 1e4]},
        "sensors": [{"kind": "direct", "variance": [1e-6, 1e6]}],
    }
    values = np.column_stack([1e-3 * (cloud + 0.2 * small), 1e3 * large])
    found, spec = improve(*record(system, values, cloud=cloud.repeat(2)), ImprovementSpec())
    assert spec.bias[0].sensors == ["small"]
    assert found.after.sensors["small"].rmse < 0.4 * found.before.sensors["small"].rmse


@pytest.mark.slow
def test_a_missing_term_is_named_with_its_coefficient():
    rng, x = np.random.default_rng(2), [0.3]
    for _ in range(TIMES):
        x.append(1 - 1.6 * x[-1] ** 2 + rng.normal(0, 0.01))
    system = {
        "model": {"kind": "equations", "map": {"x": "1 - x**2"}},
        "prior": {"mean": 0.3, "variance": 1e-4},
        "model_error": {"variance": 1e-4},
        "sensors": [{"kind": "direct", "variance": 1e-4}],
        "method": {"kind": "kf"},
    }
    values = np.array(x[1:])[:, None] + rng.normal(0, 0.01, (TIMES, 1))
    found, _ = improve(*record(system, values), ImprovementSpec())
    first, second, *_ = found.missing_terms
    assert (first.variable, first.term, first.accepted) == ("x", "x**2", True)
    assert first.coefficient == pytest.approx(-0.6, abs=3 * first.sd)
    assert first.sd < 0.02
    assert first.margin == first.log_likelihood_gain - second.log_likelihood_gain > 10
    assert found.after.rmse < 0.2 * found.before.rmse
