import numpy as np
import pytest

from da_engine.plan.admission import admit
from da_engine.spec.experiment import ExperimentSpec
from da_engine.workflows.experiment.trials import run_trials

WALK = {
    "model": {"kind": "linear", "variables": ["a", "b"], "matrix": [[0.5, 0.2], [0, 0.5]]},
    "prior": {"mean": 0, "variance": 1},
    "model_error": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variables": ["a"], "variance": 0.5}],
    "truth": {"steps": 300, "model_error": {"variance": 0.1}},
    "method": {"kind": "kf"},
}
RING = {
    "model": {"kind": "lorenz96", "size": 8, "dt": 0.02},
    "prior": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 0.1}],
    "truth": {"steps": 60, "observe_every": 2, "bias": [{"enters": "tendency", "value": 1}]},
    "method": {"kind": "etkf", "members": 60},
}
SCALAR_BIAS = {"name": "b", "enters": "tendency", "shape": "uniform", "variance": 1}
CONFOUNDED = RING | {"bias": [SCALAR_BIAS], "estimate": {"forcing": {"variance": 1}}}
GIVEN = [{"time": t, "value": np.sin(t)} for t in range(1, 50)]


def trial(body, sketches):
    spec = ExperimentSpec.model_validate(body)
    (outcome,) = run_trials(
        spec, [0], lambda plan: admit(plan, spec.observations, None), sketches=sketches
    )
    return outcome


def sketched(body):
    outcome = trial(body, {0: (sketch := [])})
    return outcome, {(trace.kind, trace.name): trace.columns for trace in sketch}


@pytest.mark.parametrize(
    "body",
    [
        WALK | {"forecast_steps": 5},
        WALK | {"method": {"kind": "enkf", "members": 10}, "burn_in": 20},
        WALK | {"truth": None, "observations": GIVEN, "method": {"kind": "enkf", "members": 5}},
        WALK | {"truth": None, "observations": GIVEN, "method": {"kind": "4dvar", "window": 7}},
        CONFOUNDED,
        CONFOUNDED | {"method": {"kind": "4dvar", "window": 20}},
    ],
)
def test_sketching_changes_no_number(body):
    outcome, sketch = sketched(body)
    assert ("error", "") in sketch
    assert outcome == trial(body, {})


def test_the_curves_of_error_and_spread_average_to_the_scores():
    outcome, sketch = sketched(RING)
    curves = sketch["error", ""]
    assert curves["x"].tolist() == list(range(2, 61, 2))
    assert curves["error"].mean() == pytest.approx(outcome.scores.analysis_rmse)
    assert curves["spread"].mean() == pytest.approx(outcome.scores.analysis_spread)


@pytest.mark.parametrize(
    ("method", "name"),
    [({"kind": "kf"}, "gaussian"), ({"kind": "etkf", "members": 30}, "ensemble")],
)
def test_ranks_are_level_for_an_honest_spread_and_pile_up_on_the_side_of_a_bias(method, name):
    honest = sketched(WALK | {"method": method})[1]["ranks", name]
    assert honest["count"] == 600
    # Each bin expects 20 to 40 ranks, which makes its share 1 with an sd of about 0.2.
    assert abs(honest["share"] - 1).max() < 0.8
    truth = WALK["truth"] | {"bias": [{"enters": "state", "value": 1}]}
    too_low = sketched(WALK | {"method": method, "truth": truth})[1]["ranks", name]
    assert too_low["share"][-1] > 10


def test_a_forcing_and_a_bias_that_trade_off_make_a_ridge_through_the_truth():
    sketch = sketched(CONFOUNDED)[1]
    forcing, bias = sketch["cloud", "forcing"], sketch["cloud", "b"]
    assert [*forcing["truth"], *bias["truth"]] == pytest.approx([8, 1])
    assert abs(np.corrcoef(forcing["prior"], bias["prior"])[0, 1]) < 0.2
    assert np.corrcoef(forcing["posterior"], bias["posterior"])[0, 1] < -0.9


def test_a_state_bias_is_set_against_the_true_tendency_times_the_step():
    truth = RING["truth"] | {"bias": [{"enters": "tendency", "value": list(range(8))}]}
    bias = {"name": "b", "enters": "state", "variance": 0.01}
    outcome, sketch = sketched(RING | {"truth": truth, "bias": [bias]})
    assert sketch["field", "b"]["truth"] == pytest.approx(0.02 * np.arange(8))
    assert sketch["field", "b"]["mean"] == pytest.approx(outcome.estimates["b"].mean)


def test_no_true_bias_is_claimed_where_the_truth_has_another_model():
    truth = {"steps": 4, "model": RING["model"] | {"parameters": {"forcing": 9}}}
    sketch = sketched(RING | {"truth": truth, "bias": [SCALAR_BIAS]})[1]
    assert np.isnan(sketch["estimate", "b"]["truth"]).all()


def test_a_descent_runs_from_the_first_cost_of_its_window_to_the_last():
    outcome, sketch = sketched(RING | {"method": {"kind": "4dvar", "window": 60}})
    costs = sketch["descent", ""]["cost"]
    assert len(costs) > 3
    assert costs[0] == pytest.approx(outcome.windows.initial_cost)
    assert costs[-1] == pytest.approx(sum(term for _, term in outcome.windows.cost))


def test_a_sketch_of_a_long_run_of_many_variables_stays_small():
    body = RING | {"model": {"kind": "lorenz96", "size": 2000, "dt": 0.01}}
    sketch = sketched(body | {"truth": {"steps": 1500}, "method": {"kind": "none"}})[1]
    assert sum(array.nbytes for columns in sketch.values() for array in columns.values()) < 100_000
