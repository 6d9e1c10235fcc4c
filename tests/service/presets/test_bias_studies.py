"""One replicate of each headline result; benchmarks/bias_results.py runs them over many."""

import numpy as np
import pytest

from da_engine import run_experiment
from da_engine.plan.experiment import check_experiment
from da_engine.spec.experiment import ExperimentSpec
from service.presets import plazas, three_models

BODIES = {preset.name: preset.body for preset in [*plazas.PRESETS, *three_models.PRESETS]}
SINE = 1.6 * np.sin(2 * np.pi * np.arange(40) / 40)


def results(preset, name, **fields):
    runs = [run for run in BODIES[preset]["runs"] if run["name"] == name]
    return run_experiment(BODIES[preset] | {"runs": runs} | fields).runs


def is_confounded(run):
    return "confounded" in [finding.code for finding in run.findings]


@pytest.mark.parametrize("name", BODIES)
def test_every_preset_is_a_request_that_can_run(name):
    points = check_experiment(ExperimentSpec(**BODIES[name]), has_observations=False)
    assert len({point.system.model_dump_json() + str(point.truth) for point in points}) == len(
        points
    )


@pytest.mark.parametrize(("preset", "true"), [("plazas-5-3", -0.1), ("plazas-5-4", -0.2)])
def test_a_constant_bias_is_found_with_all_four_timings_of_the_noise(preset, true):
    aware, blind = results(preset, "aware"), results(preset, "blind")
    assert len({tuple(run.sweep.values()) for run in aware}) == 4
    assert [np.mean(run.estimates["b"].mean) for run in aware] == pytest.approx(
        [true] * 4, rel=0.15
    )
    assert aware[0].scores.analysis_rmse < blind[0].scores.analysis_rmse / 5


def test_with_feedback_only_the_sum_of_forcing_and_bias_is_found():
    (run,) = results("plazas-5-6", "global")
    forcing, bias = run.estimates["forcing"], run.estimates["b"]
    assert forcing.mean[0] + bias.mean[0] == pytest.approx(8, abs=0.1)
    assert min(forcing.sd[0], bias.sd[0]) > 0.5
    assert is_confounded(run)


def test_without_feedback_forcing_and_bias_are_each_found():
    (run,) = results("plazas-5-7", "global")
    means = [run.estimates[name].mean[0] for name in ("forcing", "b")]
    assert means == pytest.approx([8, 1], abs=0.1)
    assert not is_confounded(run)


def test_two_biases_at_once_are_both_recovered():
    preset, factor = "three-models-type-3", "method.inflation.factor"
    longer = {"truth": BODIES[preset]["truth"] | {"steps": 400}, "burn_in": 200}
    (blind,) = results(preset, "blind", sweep={factor: [4]}, **longer)
    (aware,) = results(preset, "model 3", sweep={factor: [1.02]}, **longer)
    assert aware.scores.analysis_rmse < min(0.035, blind.scores.analysis_rmse / 2.5)
    for name, true in {"b": 0.05 * SINE, "c": -SINE}.items():
        assert np.linalg.norm(aware.estimates[name].mean - true) < 0.1 * np.linalg.norm(true)
    assert not is_confounded(aware)
