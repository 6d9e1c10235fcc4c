"""Findings, on twins whose fault is known and on real records."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.outcomes import Fits
from da_engine.results.sums import Sums
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import cycle, resume

A = 0.8
SCALAR = {
    "model": {"kind": "linear", "variables": ["x"], "matrix": [[A]]},
    "prior": {"mean": 0, "variance": 1 / (1 - A**2)},
    "model_error": {"variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "kf"},
}


def plan_of(**changes):
    return Plan(SystemSpec.model_validate(SCALAR | changes))


def ring(size):
    return plan_of(
        model={"kind": "lorenz96", "size": max(size, 4)}, method={"kind": "etkf", "members": 2}
    )


def sensor(variance, **more):
    return [{"kind": "direct", "variance": variance, **more}]


def rows_of(plan, values):
    step, column = np.indices(values.reshape(len(values), -1).shape).reshape(2, -1)
    variance = plan.sensors.variance[column]
    return Observations.of(
        values.size,
        1,
        step=step + 1,
        time=np.zeros(1),
        sensor=column,
        value=values.ravel(),
        variance=variance,
    )


def twin(seed, cycles=1000):
    q, r = np.random.default_rng(seed).normal(size=(2, cycles + 50))
    return (lfilter([1], [1, -A], q) + r)[50:]


def messages(plan, sums):
    found = {}
    for finding in consistency_findings(plan, sums):
        found[finding.code] = f"{found.get(finding.code, '')}{finding.message}\n"
    return found


def assimilated(plan, rows):
    rows = rows if isinstance(rows, Observations) else rows_of(plan, rows)
    sums = Sums.empty().plus(rows, cycle(resume(plan), rows).fits, plan.spec.method.cycle_of)
    return messages(plan, sums), sums.statistics()


def of_innovations(plan, d, background=1.0):
    """As if a method had met these innovations, and gone half of the way."""
    rows, ones = rows_of(plan, d), np.ones(d.size)
    fits = Fits(np.zeros(d.size, np.int8), rows.value, rows.value / 2, background * ones, ones)
    return Sums.empty().plus(rows, replace(fits, error_variance=rows.variance))


def steady_filter(plan, y):
    """The scalar Kalman filter in its steady state, which is quick enough for many twins."""
    Q, R, P = (
        plan.spec.model_error.variance if plan.spec.model_error else 0,
        *plan.sensors.variance,
        1,
    )
    for _ in range(100):
        P = A**2 * P * R / (P + R) + Q
    d = lfilter([1, -A], [1, -A * R / (P + R)], y)
    ones = np.ones(len(y))
    fits = Fits(np.zeros(len(y), np.int8), d, d * R / (P + R), P * ones, R * ones)
    return messages(plan, Sums.empty().plus(rows_of(plan, y), fits))


FAULTS = {
    "bias": ({}, 1, '"sensors": ["x"]'),
    "overconfident": ({"model_error": None}, 0, "trusted too much: add model_error"),
    "underconfident": ({"sensors": sensor(4)}, 0, "Lower its error variance from 4"),
}


def test_well_specified_twins_rarely_get_a_finding():
    plan = plan_of()
    assert sum(bool(steady_filter(plan, twin(seed))) for seed in range(200)) <= 8


@pytest.mark.parametrize("code", FAULTS)
def test_a_fault_nearly_always_gets_its_finding_and_remedy(code):
    changes, offset, remedy = FAULTS[code]
    plan = plan_of(**changes)
    found = [steady_filter(plan, twin(seed) + offset) for seed in range(100)]
    assert sum(remedy in each.get(code, "") for each in found) >= 95
    assert remedy in assimilated(plan, twin(0) + offset)[0][code]


@pytest.mark.parametrize(
    ("changes", "code", "remedy"),
    [
        ({"sensors": sensor(0.1)}, "overconfident", "Raise its error variance"),
        ({"model_error": {"variance": 6}}, "underconfident", "too little: lower model_error"),
        (
            {"model_error": {"variance": 0.2}, "sensors": sensor(2.3)},
            "correlated_innovations",
            "more weight: raise model_error, and lower",
        ),
    ],
)
def test_the_sign_of_the_correlation_tells_which_variance_is_wrong(changes, code, remedy):
    assert remedy in steady_filter(plan_of(**changes), twin(0))[code]


@pytest.mark.parametrize(
    ("sensors", "cycles", "shared"), [(1, 6, 0), (300, 20, 0.3), (20, 100, 0.9), (1000, 5, 0)]
)
def test_the_level_holds_for_short_records_and_many_correlated_sensors(sensors, cycles, shared):
    plan, rng, alarms = ring(sensors), np.random.default_rng(0), 0
    for _ in range(300):
        d = np.sqrt(2 * shared) * rng.normal(size=(cycles, 1))
        d = d + np.sqrt(2 - 2 * shared) * rng.normal(size=(cycles, sensors))
        alarms += bool(consistency_findings(plan, of_innovations(plan, d)))
    assert alarms <= 7  # which a rate of 1% exceeds once in a hundred times


def test_autocorrelation_does_not_pass_for_bias():
    plan, found = plan_of(), []
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(0, np.sqrt(2 * (1 - 0.9**2)), 1000)
        found.append(messages(plan, of_innovations(plan, lfilter([1], [1, -0.9], noise))))
    assert all("correlated_innovations" in each for each in found)
    assert sum(len(each) > 1 for each in found) <= 4


def test_a_large_bias_is_not_also_called_overconfidence():
    found, statistics = assimilated(plan_of(), twin(0) + 12)
    assert statistics.chi2_ratio > 4
    assert found.keys() == {"bias"}


def test_the_bias_term_that_a_finding_offers_removes_it():
    values = twin(0) + 2
    term = json.loads(re.search("{.*}", assimilated(plan_of(), values)[0]["bias"])[0])
    assert assimilated(plan_of(bias=[term]), values)[0] == {}
    tight = plan_of(bias=[term | {"variance": 1e-6}])
    assert "'x_bias' does not take it up" in assimilated(tight, values)[0]["bias"]


def test_one_biased_sensor_is_picked_out_of_many_and_many_are_summed_up():
    plan, d = ring(2000), np.random.default_rng(0).normal(0, np.sqrt(2), (100, 2000))
    d[:, 1234] -= 1.5
    (finding,) = consistency_findings(plan, of_innovations(plan, d))
    assert re.search(r"'x1234' reads 1\.\d+ below", finding.message)
    findings = consistency_findings(plan, of_innovations(plan, d + np.repeat([6, -3], 1000)))
    assert [finding.code for finding in findings] == ["bias"] * 6
    assert "995 above the forecast and 1,000 below" in findings[-1].message


def test_a_bias_that_most_sensors_share_is_one_finding_unless_one_sensor_stands_out():
    plan, d = ring(20), np.random.default_rng(0).normal(1, np.sqrt(2), (200, 20))
    (finding,) = (
        f for f in consistency_findings(plan, of_innovations(plan, d)) if f.code == "bias"
    )
    assert finding.message.startswith("Taken together")
    d[:, 7] += 5
    assert "'x7' reads" in consistency_findings(plan, of_innovations(plan, d))[0].message


def test_a_bias_too_slight_for_any_one_sensor_is_found_in_all_together():
    plan, d = ring(500), np.random.default_rng(0).normal(0.2, np.sqrt(2), (20, 500))
    assert messages(plan, of_innovations(plan, d))["bias"].startswith("Taken together")


def test_the_bias_of_a_log_sensor_is_a_percentage():
    plan = plan_of(
        model={"kind": "linear", "variables": ["x"]},
        prior={"mean": 50, "variance": 0},
        model_error=None,
        sensors=sensor(1e-6, transform="log"),
    )
    values = 60 * np.exp(np.random.default_rng(0).normal(0, 1e-3, 100))
    assert "reads 20% above" in assimilated(plan, values)[0]["bias"]


@pytest.mark.parametrize("action", ["reject", "downweight"])
def test_a_tight_background_check_is_not_taken_for_underconfidence(action):
    control = {"max_sigma": 1.8 if action == "reject" else 1.3, "action": action}
    model = {"kind": "linear", "variables": ["x"], "matrix": [[0]]}
    values = np.random.default_rng(0).normal(0, np.sqrt(2), 1500)
    found, statistics = assimilated(plan_of(model=model, quality_control=control), values)
    assert statistics.chi2_ratio < 0.75
    assert found == {}


def test_an_outlier_calls_for_quality_control_which_then_settles_it():
    values = twin(0)
    values[990] = 200
    found, _ = assimilated(plan_of(), values)
    assert "quality_control.max_sigma" in found["overconfident"]
    assert "diverging" not in found
    control = {"max_sigma": 4, "action": "downweight"}
    found, statistics = assimilated(plan_of(quality_control=control), values)
    assert found == {}
    assert statistics.implied_error_variance == pytest.approx(1, rel=0.15)


def test_divergence_is_found_while_it_lasts():
    plan, d = plan_of(), np.random.default_rng(0).normal(0, np.sqrt(2), 600)
    d[500:530] += 10
    found = ["diverging" in messages(plan, of_innovations(plan, d[:n])) for n in (503, 515, 600)]
    assert found == [False, True, False]


def test_variances_that_are_far_too_small_are_not_divergence():
    plan = plan_of(model_error={"variance": 0.01}, sensors=sensor(0.01))
    assert steady_filter(plan, twin(0)).keys() == {"overconfident"}


def test_a_filter_that_rejects_everything_is_diverging():
    plan = plan_of(quality_control={"max_sigma": 4})
    found, statistics = assimilated(plan, twin(0, 50) + 100)
    assert statistics.count == 0
    assert "rejected 50 observations" in found["diverging"]


def test_a_filter_that_lost_the_truth_long_ago_is_still_diverging():
    plan = plan_of(model={"kind": "linear", "variables": ["x"]}, model_error=None)
    found, _ = assimilated(plan, twin(0, 500) + np.arange(500))
    assert "add model_error" in found["diverging"].lower()


def test_a_free_run_is_not_blamed_for_an_error_within_its_spread():
    free = {"model": {"kind": "linear", "variables": ["x"]}, "method": {"kind": "none"}}
    plan = plan_of(**free, prior={"mean": 0, "variance": 100}, model_error=None)
    noise = np.random.default_rng(0).normal(size=300)
    for level in 1, 20:
        found, statistics = assimilated(plan, level + noise)
        assert (found, statistics.implied_error_variance) == ({}, None)
    assert "bias" in assimilated(plan, 50 + noise)[0]


def test_without_a_forecast_spread_large_innovations_prove_nothing():
    d = np.random.default_rng(0).normal(0, 10, (200, 3))
    single_run = plan_of(model={"kind": "lorenz63"}, method={"kind": "none"})
    assert messages(single_run, of_innovations(single_run, d, 0)) == {}
    plan = ring(3)
    unknown = of_innovations(plan, d + 5, np.nan)
    assert (messages(plan, unknown).keys(), unknown.statistics().chi2_ratio) == ({"bias"}, None)
    assert "overconfident" in messages(plan, of_innovations(plan, d, 0))


def test_the_error_that_a_window_shares_is_no_finding():
    method = {"kind": "4dvar", "window": 5, "constraint": "weak", "background": {"kind": "carried"}}
    assert assimilated(plan_of(method=method), twin(0, 600))[0] == {}
    found, _ = assimilated(plan_of(method=method, sensors=sensor(10)), twin(0, 600))
    assert "underconfident" in found


def test_a_fixed_background_is_the_setting_to_change():
    method = {"kind": "3dvar", "background": {"kind": "fixed", "variance": 0.05}}
    found, _ = assimilated(plan_of(method=method, model_error=None), twin(0, 300))
    assert "raise method.background.variance" in found["overconfident"]


@pytest.mark.parametrize("size", [0, 1e-200, 3, 1e100, 1e300])
@pytest.mark.parametrize("cycles", [1, 2, 3, 40])
def test_constant_and_extreme_innovations_give_sound_messages(size, cycles):
    plan = ring(2)
    sums = of_innovations(plan, np.full((cycles, 2), float(size)))
    found = messages(plan, sums)
    assert not re.search(
        r"\b(nan|inf|Infinity)\b", str(found) + sums.statistics().model_dump_json()
    )
    assert ("bias" in found) == (size > 1 and cycles > 2)


def nile(**changes):
    system = {
        "model": {"kind": "linear", "variables": ["level"]},
        "prior": {"mean": 0, "variance": 1e7},
        "model_error": {"variance": 1469.1},
        "sensors": sensor(15099),
    }
    flow = pd.read_csv(Path(__file__).parents[3] / "examples/nile.csv")["volume"]
    return assimilated(plan_of(**system | changes), flow.to_numpy(float))


def test_the_fitted_nile_is_consistent_despite_its_diffuse_prior():
    found, statistics = nile()
    assert found == {}
    assert statistics.implied_error_variance == pytest.approx(15099, rel=0.02)


def test_a_nile_that_may_not_change_or_that_starts_dry_is_told_so():
    assert "add model_error" in nile(model_error=None)[0]["overconfident"]
    assert "prior.mean" in nile(prior={"mean": 0, "variance": 100})[0]["overconfident"]


def test_the_gauge_in_hurricane_sandy_is_better_than_assumed_and_the_remedy_helps(data):
    table = pd.read_csv(data / "coops_8518750_sandy.csv")
    surge = (table["Verified (m)"] - table["Predicted (m)"]).to_numpy()

    def run(variance):
        plan = plan_of(
            model={"kind": "linear", "variables": ["x", "trend"], "matrix": [[1, 1], [0, 0.9]]},
            prior={"mean": 0, "variance": [1, 0.01]},
            model_error={"variance": [1e-5, 2e-5]},
            sensors=sensor(variance, variables=["x"]),
        )
        return assimilated(plan, surge)

    found, before = run(1e-4)
    assert found.keys() == {"underconfident", "correlated_innovations"}
    assert "Lower its error variance" in found["underconfident"]
    _, after = run(before.implied_error_variance)
    assert after.innovation_rms < before.innovation_rms
    assert before.chi2_ratio < after.chi2_ratio < 1
