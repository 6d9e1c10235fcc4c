"""Runs, sweeps and replicates, and the requests that are refused."""

import numpy as np
import pytest

from da_engine import InputError, run_experiment
from da_engine.plan.experiment import check_experiment, points_of
from da_engine.spec.experiment import ExperimentSpec, Run
from da_engine.spec.system import SystemSpec
from da_engine.workflows.experiment.pooling import compare
from da_engine.workflows.experiment.trials import run_trials

TRUTH = {"initial": 1, "steps": 60, "model_error": {"variance": 0.1}}
BASE = {
    "model": {"kind": "linear", "matrix": [[0.9]]},
    "prior": {"variance": 1},
    "model_error": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 0.2}],
    "method": {"kind": "kf"},
    "truth": TRUTH,
}
GIVEN = {"truth": None, "prior": {"mean": 0, "variance": 1}}
ROW = {"time": 1, "value": 1}


def test_a_run_can_replace_every_field_of_a_system():
    assert SystemSpec.model_fields.keys() <= Run.model_fields.keys()


def test_a_run_replaces_whole_fields_and_null_restores_the_default():
    runs = [
        {"name": "same"},
        {"name": "own", "prior": {"mean": 3, "variance": 2}},
        {"name": "perfect", "model_error": None},
    ]
    same, own, perfect = (point.system for point in points_of(ExperimentSpec(**BASE, runs=runs)))
    assert (same.prior.variance, own.prior.variance) == (1, 2)
    assert (own.model_error.variance, perfect.model_error) == (0.1, None)


def test_a_sweep_is_every_combination_and_a_run_may_have_its_own_or_none():
    runs = [{"name": "a"}, {"name": "b", "sweep": {"seed": [5]}}, {"name": "c", "sweep": None}]
    sweep = {"prior.variance": [1, 2], "model_error.variance": [3, 4]}
    points = points_of(ExperimentSpec(**BASE, runs=runs, sweep=sweep))
    assert [(point.name, *point.sweep.values()) for point in points] == [
        ("a", 1, 3), ("a", 1, 4), ("a", 2, 3), ("a", 2, 4), ("b", 5), ("c",),
    ]  # fmt: skip
    assert (points[2].system.prior.variance, points[2].system.model_error.variance) == (2, 3)


def test_a_swept_point_gives_what_the_same_setting_gives_alone():
    method = {"kind": "enkf", "members": 8}
    swept = run_experiment(BASE | {"method": method, "sweep": {"method.members": [5, 6]}})
    alone = run_experiment(BASE | {"method": method | {"members": 6}})
    assert swept.runs[1].scores == alone.runs[0].scores != swept.runs[0].scores


def test_only_a_truth_path_changes_the_truth():
    body = BASE | {"method": {"kind": "none"}, "prior": {"variance": 0}}
    body["truth"] = {"initial": 1, "steps": 1}
    for path in ("model.matrix.0.0", "truth.model.matrix.0.0"):
        runs = run_experiment(body | {"sweep": {path: [0.9, 0.5]}}).runs
        assert [run.scores.analysis_rmse for run in runs] == pytest.approx([0, 0.4])


def test_all_runs_of_a_replicate_see_the_same_observations_and_each_replicate_new_ones():
    runs = [{"name": "a"}, {"name": "b", "seed": 7}]
    a, b = run_experiment(BASE | {"runs": runs, "replicates": 3}).runs
    assert a.replicates == b.replicates
    assert len({replicate.scores.innovation_rms for replicate in a.replicates}) == 3


def test_the_numbers_do_not_depend_on_how_the_trials_are_grouped():
    truth = TRUTH | {"steps": 12, "draw": {"model.matrix.0.0": {"variance": 0.01}}}
    body = BASE | {
        "truth": truth,
        "method": {"kind": "enkf", "members": 5},
        "sweep": {"truth.observe_every": [1, 3], "method.members": [4, 6]},
        "replicates": 3,
    }
    spec, whole = ExperimentSpec(**body), run_experiment(body)
    for groups in (1, 5, 12):
        trials = {}
        for numbers in np.array_split(np.random.default_rng(groups).permutation(12), groups):
            trials |= zip(numbers.tolist(), run_trials(spec, numbers.tolist(), None), strict=True)
        assert compare(points_of(spec), trials) == whole


def test_the_best_point_is_the_one_with_the_true_model_error():
    sweep = {"model_error.variance": [0.001, 0.1, 10]}
    result = run_experiment(BASE | {"sweep": sweep, "replicates": 3})
    assert result.best == {"kf": {"model_error.variance": 0.1}}


def test_without_a_truth_the_best_point_is_the_likeliest():
    fields = {"observations": [{"time": 0, "value": 3}], "sweep": {"prior.variance": [1, 8.8, 80]}}
    assert run_experiment(BASE | GIVEN | fields).best == {"kf": {"prior.variance": 8.8}}


@pytest.mark.parametrize("path", ["model.matrix.0.0", "truth.model.matrix.0.0"])
def test_a_point_that_blows_up_is_reported_and_the_others_finish(path):
    result = run_experiment(BASE | {"sweep": {path: [1e200, 0.9]}, "replicates": 2})
    bad, good = result.runs
    assert (bad.diverged, bad.scores.analysis_rmse) == (True, None)
    assert bad.findings[0].code == "diverged"
    assert good.scores == run_experiment(BASE | {"replicates": 2}).runs[0].scores
    assert result.best == {"kf": {path: 0.9}}


def test_each_replicate_tells_what_it_drew():
    name = "model.matrix.0.0"
    body = BASE | {
        "truth": {"initial": 1, "steps": 5, "draw": {name: {"variance": 0.01}}},
        "prior": {"variance": 0},
        "model_error": None,
        "sensors": [{"kind": "direct", "variance": 1e-10}],
        "estimate": {name: {"variance": 0.01}},
        "replicates": 4,
    }
    replicates = run_experiment(body).runs[0].replicates
    drawn = [replicate.drawn[name] for replicate in replicates]
    assert len(set(drawn)) == 4
    assert [r.estimates[name].mean[0] for r in replicates] == pytest.approx(drawn, abs=1e-4)


def truth(**fields):
    return {"truth": TRUTH | fields}


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"truth": None}, "truth"),
        ({"observations": [ROW]}, "truth"),
        ({"method": None}, "method"),
        ({"method": None, "runs": [{"name": "a"}]}, "runs.0.method"),
        ({"runs": [{"name": "a"}, {"name": "a"}]}, "runs.1.name"),
        ({"runs": [{"name": "a", "prior": {"variance": [1, 2]}}]}, "runs.0.prior.variance"),
        ({"runs": [{"name": "a", "estimate": {"k": {"variance": 1}}}]}, "runs.0.estimate.k"),
        ({"runs": [{"name": "a", "model": BASE["model"] | {"dt": 2}}]}, "runs.0.model.dt"),
        ({"runs": [{"name": "a", "sensors": []}]}, "runs.0.sensors"),
        ({"runs": [{"name": "a", "model": {"kind": "oscillator", "dt": 1}}]}, "runs.0.model"),
        ({"runs": [{"name": "a", "sweep": {"seed": [-1]}}]}, "runs.0.sweep.seed"),
        ({"model": {"kind": "external"}}, "model.kind"),
        ({"sensors": []}, "sensors"),
        ({"burn_in": 60}, "burn_in"),
        ({"sweep": {"method.members": [5]}}, "sweep.method.members"),
        ({"sweep": {"forcing": [5]}}, "sweep.forcing"),
        ({"sweep": {"burn_in": [5]}}, "sweep.burn_in"),
        ({"sweep": {"truth": [None]}}, "sweep.truth"),
        ({"sweep": {"truth.observe_every": [61]}}, "sweep.truth.observe_every"),
        ({"sweep": {"model": [None], "k": [1]}}, "sweep.model"),
        ({"sweep": {"model": [5]}}, "sweep.model"),
        ({"sweep": {"seed": [0] * 50, "prior.variance": [1] * 50}}, "sweep"),
        ({"sweep": {"seed": [0] * 11}, "replicates": 10_000}, "replicates"),
        (GIVEN | {"observations": [ROW], "sweep": {"truth.steps": [5]}}, "sweep.truth.steps"),
        (GIVEN | {"observations": [ROW], "forecast_steps": 3}, "forecast_steps"),
        ({"truth": None, "observations": [ROW]}, "prior.mean"),
        (truth(initial=None), "truth.initial"),
        (truth(initial=[1, 2]), "truth.initial"),
        (truth(initial=None) | {"prior": {"mean": [1, 2], "variance": 1}}, "prior.mean"),
        (truth(initial_variance=[1, 2]), "truth.initial_variance"),
        (truth(model_error={"variance": [1, 2]}), "truth.model_error.variance"),
        (truth(model={"kind": "external"}), "truth.model.kind"),
        (truth(model=BASE["model"] | {"dt": 0.3}), "truth.model.dt"),
        (truth(bias=[{"enters": "tendency", "value": 1}]), "truth.bias.0.enters"),
        (truth(bias=[{"enters": "state", "value": [1, 2]}]), "truth.bias.0.value"),
        (truth(draw={"k": {"variance": 1}}), "truth.draw.k"),
        (truth(steps=10**7) | {"model": {"kind": "lorenz96"}}, "truth.steps"),
    ],
)
def test_a_request_that_cannot_work_names_its_field(fields, field):
    spec = ExperimentSpec(**BASE | fields)
    with pytest.raises(InputError) as refusal:
        check_experiment(spec, has_observations="observations" in fields)
    assert refusal.value.field == field


def test_a_long_sweep_of_a_large_description_is_refused_before_it_is_spelt_out():
    model = {"kind": "linear", "matrix": np.eye(100).tolist()}
    with pytest.raises(InputError, match=r"sweep: 1,000 points are too many"):
        points_of(ExperimentSpec(**BASE | {"model": model, "sweep": {"seed": [0] * 1000}}))
