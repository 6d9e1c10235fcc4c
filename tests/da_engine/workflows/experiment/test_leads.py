import numpy as np
import pytest

from da_engine import InputError, run_experiment
from tests.support.engine import walk

TWIN = walk(
    model_error={"variance": 0.5},
    truth={"steps": 600, "observe_every": 2, "model_error": {"variance": 0.5}},
    burn_in=20,
)


def test_a_random_walk_loses_skill_as_theory_says_and_replicates_pool():
    (run,) = run_experiment(TWIN | {"leads": [1, 6], "replicates": 4}).runs
    analysis = (np.sqrt(5) - 1) / 2  # the steady variance, where Q between analyses equals R
    for k, pooled in enumerate(run.leads):
        expected = np.sqrt(analysis + 0.5 * pooled.lead)
        assert pooled.spread == pytest.approx(expected)
        assert pooled.rmse == pytest.approx(expected, rel=0.1)
        assert pooled.crps == pytest.approx(expected / np.sqrt(np.pi), rel=0.1)
        assert pooled.coverage == pytest.approx(0.9, abs=0.04)
        each = [replicate.leads[k] for replicate in run.replicates]
        assert pooled.rmse**2 == pytest.approx(np.mean([one.rmse**2 for one in each]))
    assert [one.count for one in run.leads] == [4 * 289, 4 * 287]


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "enkf", "members": 10}])
def test_leads_change_no_other_score_and_the_first_is_the_background(method):
    body = TWIN | {"method": method}
    (run,), (without,) = (run_experiment(body | {"leads": leads}).runs for leads in ([2], None))
    assert (run.scores, without.leads) == (without.scores, None)
    (later,) = run_experiment(body | {"burn_in": 22}).runs
    assert run.leads[0].mean_rmse == pytest.approx(later.scores.background_rmse)


def test_without_a_truth_the_observations_are_forecast():
    rows = [{"time": t, "value": value} for t, value in enumerate([0, 0, 3, 4], 1)]
    (run,) = run_experiment(walk(observations=rows, leads=[2])).runs
    assert (run.leads[0].count, run.leads[0].bias) == (2, -3.5)
    assert run.leads[0].rmse == pytest.approx(np.sqrt(12.5))
    with pytest.raises(InputError, match="leads: nothing that is scored lies 4"):
        run_experiment(walk(observations=rows, leads=[4]))


@pytest.mark.parametrize(
    ("method", "longest"), [({"kind": "kf"}, 578), ({"kind": "ks", "window": 7}, 572)]
)
def test_a_lead_is_refused_just_when_the_truth_is_too_short_for_it(method, longest):
    body = TWIN | {"method": method}
    assert run_experiment(body | {"leads": [longest]}).runs[0].leads[0].count == 1
    with pytest.raises(InputError, match="leads: the truth ends"):
        run_experiment(body | {"leads": [longest + 1]})


def test_a_smoother_of_the_whole_record_has_no_leads():
    smoother = {"name": "whole", "method": {"kind": "ks"}}
    runs = run_experiment(TWIN | {"leads": [1], "runs": [{"name": "filter"}, smoother]}).runs
    assert [run.leads is None for run in runs] == [False, True]
    with pytest.raises(InputError, match="leads: a smoother without a window"):
        run_experiment(TWIN | {"leads": [1], "runs": [smoother]})
