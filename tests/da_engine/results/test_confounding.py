import re

import numpy as np
import pytest

from da_engine import assimilate, run_experiment
from da_engine.results.findings.tradeoffs import by_chance, forward_selection, unexplained

LOCAL = {"taper": "gaussian", "radius": 9}
METHODS = {
    "kf": {"kind": "kf", "inflation": {"factor": 1.01}},
    "etkf": {"kind": "etkf", "members": 60, "inflation": {"factor": 1.02}},
    "enkf": {"kind": "enkf", "members": 30, "localization": LOCAL, "inflation": {"factor": 1.02}},
    "letkf": {"kind": "letkf", "members": 12, "localization": LOCAL, "inflation": {"factor": 1.03}},
}


def term(enters, name="b", variance=1, **options):
    return {"name": name, "enters": enters, "variance": variance} | options


def confounded(result):
    return [finding.message for finding in result.findings if finding.code == "confounded"]


def on_lorenz96(kind, *bias, forcing=True):
    (run,) = run_experiment(
        {
            "model": {"kind": "lorenz96", "size": 20},
            "prior": {"variance": 0.1},
            "model_error": {"variance": 0.01, "every": "analysis"},
            "sensors": [{"kind": "direct", "variance": 0.5}],
            "truth": {"spin_up": 200, "steps": 200, "observe_every": 2},
            "method": METHODS[kind],
            "bias": list(bias),
            "estimate": {"forcing": {"mean": 9, "variance": 4}} if forcing else {},
        }
    ).runs
    return confounded(run)


def on_a_line(formula, names, bias=(), variance=0.1, method=None):
    system = {
        "model": {
            "kind": "equations",
            "map": {"x": formula},
            "parameters": dict.fromkeys(names, 0),
        },
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": variance}],
        "estimate": {name: {"variance": 1} for name in names},
        "bias": list(bias),
        "method": method or {"kind": "kf"},
    }
    return confounded(assimilate(system, [{"time": time, "value": 6} for time in range(1, 41)]))


@pytest.mark.parametrize("kind", METHODS)
def test_the_forcing_and_a_uniform_tendency_are_named_with_their_sum(kind):
    (message,) = on_lorenz96(kind, term("tendency", shape="uniform"))
    found = re.search(r"determine b \+ (?:([\d.]+) \* )?forcing = ([\d.]+) ±", message)
    weight = float(found[1] or 1)
    assert weight == pytest.approx(1, abs=0.005 if kind == "kf" else 0.1)
    assert float(found[2]) == pytest.approx(8 * weight, abs=0.3)


def test_a_state_bias_trades_against_the_forcing_times_the_step():
    (message,) = on_lorenz96("kf", term("state", shape="uniform", variance=0.04))
    weight = float(re.search(r"determine b \+ ([\d.]+) \* forcing", message)[1])
    assert weight == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("kind", ["kf", "etkf"])
def test_a_field_trades_against_the_forcing_through_its_mean(kind):
    (message,) = on_lorenz96(kind, term("tendency"))
    assert message.startswith("mean(b) and forcing cannot be told apart")


@pytest.mark.parametrize("kind", ["kf", "enkf"])
def test_two_fields_are_compared_where_both_are(kind):
    some = term("sensor", "s", sensors=[f"x{i}" for i in range(19, 0, -2)])
    (message,) = on_lorenz96(kind, term("output"), some, forcing=False)
    assert message.startswith("b and s trade off at each point")


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize(
    "bias",
    [
        [term("output", shape="uniform")],
        [term("sensor")],
        [term("state", shape={"basis": [[1, -1] * 10]}, variance=0.01), term("output", "c")],
    ],
    ids=["output", "sensor", "two"],
)
def test_what_the_dynamics_tell_apart_is_not_reported(kind, bias):
    assert on_lorenz96(kind, *bias) == []


def test_the_combination_is_the_exact_posterior():
    (message,) = on_a_line("a - 2 * b", "ab", variance=0.4)
    value, sd = map(float, re.search(r"a - ([\d.]+) \* b = .*? ± ([\d.]+)\.", message).groups())
    assert value == pytest.approx(2, rel=0.01)
    assert sd == pytest.approx((1 / 5 + 40 / 0.4) ** -0.5, rel=0.06)


def test_a_sum_of_many_is_found_though_no_pair_is_close_and_bystanders_are_left_out():
    (message,) = on_a_line("a + b + c + d + f + g + k * sin(t)", "abcdfgk")
    assert set(re.search(r"determine (.*) = ", message)[1].split(" + ")) == set("abcdfg")


def test_a_slope_and_an_intercept_are_correlated_but_both_are_learnt():
    assert on_a_line("a + b * (t + 30)", "ab") == []


@pytest.mark.parametrize("enters", ["output", "sensor"])
def test_an_offset_on_a_level_that_persists_trades_against_the_level(enters):
    (message,) = on_a_line("x", "", [term(enters)])
    assert "b and x cannot be told apart" in message
    assert "determine b + x = 5.99" in message


@pytest.mark.parametrize("enters", ["output", "sensor"])
def test_an_offset_on_a_level_that_decays_is_learnt(enters):
    assert on_a_line("0.9 * x", "", [term(enters)], variance=1e-4) == []


def test_a_few_components_that_trade_off_alike_make_one_finding():
    system = {
        "model": {"kind": "linear", "variables": ["u", "v", "w"]},
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "bias": [term("state"), term("state", "c"), term("state", "known", 0)],
        "method": {"kind": "kf"},
    }
    rows = [{"time": time, "sensor": name, "value": 0} for time in range(20) for name in "uvw"]
    (message,) = confounded(assimilate(system, rows))
    assert message.startswith("b[0] and c[0] cannot be told apart")
    assert "2 more of their components" in message


@pytest.mark.parametrize("members", [2, 3, 4, 6, 10])
def test_correlation_by_chance_in_a_tiny_ensemble_is_not_reported(members):
    system = {
        "model": {"kind": "linear", "variables": list("uvwxyz")},
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1e6}],
        "bias": [term("state"), term("state", "c")],
        "method": {"kind": "etkf", "members": members},
    }
    for seed in range(10):
        analyses = assimilate(system | {"seed": seed}, [{"time": 1, "sensor": "u", "value": 0}])
        assert confounded(analyses) == []


def test_forward_selection_leaves_what_least_squares_leaves():
    A = np.random.default_rng(0).normal(size=(30, 7))
    A /= np.linalg.norm(A, axis=0)
    found = list(forward_selection(A, 2, np.arange(7) != 4))
    assert sorted(found[-1][0]) == [0, 1, 2, 3, 5, 6]
    for group, left in found:
        assert left == pytest.approx(unexplained(A, group))


def test_the_chance_level_is_that_of_independent_samples():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000, 8))
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    left = np.sort(1 - (x * y).sum(axis=1) ** 2 / (x * x).sum(axis=1) / (y * y).sum(axis=1))
    assert not by_chance(left[60], 1, 8, tries=1)
    assert by_chance(left[150], 1, 8, tries=1)


def test_an_ensemble_that_has_collapsed_along_the_ridge_still_reports_it():
    (run,) = run_experiment(
        {
            "model": {"kind": "lorenz96", "size": 20, "dt": 0.01, "parameters": {"forcing": 7}},
            "prior": {"variance": 0.1},
            "model_error": {"variance": 0.05, "every": "analysis"},
            "sensors": [{"kind": "direct", "variance": 0.5}],
            "truth": {"spin_up": 1000, "steps": 5000, "observe_every": 50},
            "method": {"kind": "enkf", "members": 200},
            "estimate": {"forcing": {"mean": 9, "variance": 4}},
            "bias": [{"name": "b", "enters": "tendency", "shape": "uniform", "variance": 4}],
        }
    ).runs
    # Nothing can tell the two apart, so the exact posterior keeps an sd of 1.4.
    assert run.estimates["b"].sd[0] < 0.5
    assert "confounded" in [finding.code for finding in run.findings]
