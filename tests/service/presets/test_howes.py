"""Shortened runs. benchmarks/howes.py has them at their full length."""

import pytest

from da_engine import run_experiment
from da_engine.plan.experiment import check_experiment
from da_engine.spec.experiment import ExperimentSpec
from service.presets.howes import PRESETS

BODIES = {preset.name: preset.body for preset in PRESETS}


def runs_of(preset, replicates, *names):
    body = BODIES[preset] | {"replicates": replicates}
    return run_experiment(body | {"runs": [r for r in body["runs"] if r["name"] in names]}).runs


@pytest.mark.parametrize("name", BODIES)
def test_each_preset_is_accepted(name):
    assert check_experiment(ExperimentSpec.model_validate(BODIES[name]), has_observations=False)


def test_the_combined_error_reaches_its_expected_rmse_on_advection():
    given, combined, diagonal = runs_of("howes-advection-b", 40, "given", "combined", "diagonal")
    scores = [run.scores.initial_rmse for run in (given, combined, diagonal)]
    assert scores == pytest.approx([0.1255, 0.0632, 0.0730], rel=0.05)
    assert combined.windows.windows == 40
    assert sum(dict(combined.windows.cost).values()) == pytest.approx(400 / 2, rel=0.05)


def test_the_weak_constraint_starts_as_the_combined_error_does_on_advection():
    combined, weak = runs_of("howes-advection-b", 1, "combined", "weak")
    errors = [run.scores.per_variable.initial_rmse for run in (combined, weak)]
    assert errors[0] == pytest.approx(errors[1], abs=1e-9)


def test_an_estimated_combined_error_improves_the_coupled_start():
    given, estimated = runs_of("howes-coupled-d", 30, "given", "estimated")
    assert estimated.scores.initial_rmse < given.scores.initial_rmse / 2


@pytest.mark.long
def test_the_coupling_helps_a_biased_forecast_and_the_bias_cures_it():
    state, coupling, bias = runs_of("howes-bias", 3, "state", "coupling", "bias")
    reference = [11.7, 13.3, 11.3, 12.3, 29.9]
    assert state.scores.per_variable.forecast_rmse == pytest.approx(reference, abs=0.1)
    assert coupling.scores.forecast_rmse < state.scores.forecast_rmse
    assert max(bias.scores.per_variable.forecast_rmse) < 2
    assert bias.estimates["drift"].mean == pytest.approx([0] * 5, abs=2e-4)


def test_3dvar_has_the_published_score_on_lorenz96():
    (run,) = run_experiment(BODIES["lorenz96-3dvar"]).runs
    assert run.scores.analysis_rmse == pytest.approx(0.41, rel=0.1)
