from statistics import median

import pytest

from da_engine import run_experiment
from service.presets import presets


def test_the_median_replicate_of_the_iterative_smoother_is_near_the_published_score():
    """On 200 of the preset's 1,000 scored windows; benchmarks/smoothers.py runs them all."""
    body = presets()["lorenz63-ienks"].body
    (run,) = run_experiment(body | {"truth": body["truth"] | {"steps": 6600}}).runs
    scores = [replicate.scores.analysis_rmse or float("inf") for replicate in run.replicates]
    assert len(scores) >= 9
    assert median(scores) == pytest.approx(0.31, rel=0.15)
