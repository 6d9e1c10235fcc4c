from statistics import median

import pytest

from da_engine import run_experiment
from service.presets import presets

PUBLISHED = {
    "lorenz96-enkf": 0.22,
    "lorenz96-etkf": 0.18,
    "lorenz96-letkf": 0.22,
    "lorenz63-enkf": 0.56,
}


def median_rmse(body):
    (run,) = run_experiment(body).runs
    scores = [replicate.scores.analysis_rmse or float("inf") for replicate in run.replicates]
    assert len(scores) >= 9
    return median(scores)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_median_replicate_is_within_a_tenth_of_the_published_score(name):
    assert median_rmse(presets()[name].body) == pytest.approx(PUBLISHED[name], rel=0.1)


def test_the_median_replicate_of_the_iterative_smoother_is_near_the_published_score():
    """On 200 of the preset's 1,000 scored windows; benchmarks/smoothers.py runs them all."""
    body = presets()["lorenz63-ienks"].body
    shortened = body | {"truth": body["truth"] | {"steps": 6600}}
    assert median_rmse(shortened) == pytest.approx(0.31, rel=0.15)
