from statistics import median

import pytest

from da_engine import run_experiment
from service.presets.filters import PRESETS

PUBLISHED = {
    "lorenz96-enkf": 0.22,
    "lorenz96-etkf": 0.18,
    "lorenz96-letkf": 0.22,
    "lorenz63-enkf": 0.56,
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_median_replicate_is_within_a_tenth_of_the_published_score(name):
    (preset,) = (preset for preset in PRESETS if preset.name == name)
    (run,) = run_experiment(preset.body).runs
    scores = [replicate.scores.analysis_rmse or float("inf") for replicate in run.replicates]
    assert len(scores) >= 9
    assert median(scores) == pytest.approx(PUBLISHED[name], rel=0.1)
