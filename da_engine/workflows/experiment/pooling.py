"""Pools the trials that have finished into the result of an experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from da_engine.core.arrays import listed, number
from da_engine.plan import Plan
from da_engine.plan.experiment import Point
from da_engine.plan.twin import with_mean
from da_engine.results.equations import equation_of
from da_engine.results.estimates import Moments
from da_engine.results.experiment import (
    Comparison,
    LeadScores,
    Replicate,
    RunResult,
    Scores,
    VariableScores,
)
from da_engine.results.findings.experiments import pooled_findings
from da_engine.results.findings.windows import window_findings
from da_engine.results.step_statistics import StepStatistics
from da_engine.results.windows import summarise

_AVERAGED = (
    "analysis_rmse",
    "background_rmse",
    "analysis_spread",
    "crps",
    "chi2_ratio",
    "mean_variance",
    "log_likelihood",
)
"""The other scores pool their squares."""


def compare(points: Sequence[Point], trials: Mapping[int, Replicate]) -> Comparison:
    """Pool the trials, keyed by number, and rank the points. One with none yet is left out."""
    by_point: dict[int, list[Replicate]] = {}
    for trial in sorted(trials):
        by_point.setdefault(trial % len(points), []).append(trials[trial])
    runs = [_pool(points[number], by_point[number]) for number in sorted(by_point)]
    ranked = sorted(
        (run.diverged, rank, place)
        for place, run in enumerate(runs)
        if (rank := _rank(run.scores)) is not None
    )
    best: dict[str, Any] = {}
    for *_, place in ranked:
        best.setdefault(runs[place].name, runs[place].sweep)
    return Comparison(
        runs=runs, best={run.name: best[run.name] for run in runs if run.name in best}
    )


def _rank(scores: Scores) -> float | None:
    """The score that ranks a point: the least is the best."""
    if scores.analysis_rmse is not None or scores.log_likelihood is None:
        return scores.analysis_rmse
    return -scores.log_likelihood


def _pool(point: Point, replicates: list[Replicate]) -> RunResult:
    # One that lost the truth has scores, and one that blew up has none.
    finished = [r for r in replicates if not r.diverged or r.scores.innovation_rms is not None]
    steps = [r.diverged_step for r in replicates if r.diverged_step is not None]
    # What the windows show is judged afresh on all of them together.
    windows = summarise([replicate.windows for replicate in finished])
    of_windows = {f.code for r in finished for f in window_findings(r.windows)}
    findings = [
        finding for finding in pooled_findings(replicates) if finding.code not in of_windows
    ]
    return RunResult(
        name=point.name,
        sweep=point.sweep,
        diverged=any(replicate.diverged for replicate in replicates),
        diverged_step=min(steps, default=None),
        scores=_scores([replicate.scores for replicate in finished]),
        leads=_leads([replicate.leads for replicate in finished if replicate.leads]),
        estimates={
            name: _estimate(point, name, [replicate.estimates[name] for replicate in finished])
            for name in (finished[0].estimates if finished else ())
        },
        windows=windows,
        step_errors=StepStatistics.pooled([replicate.step_errors for replicate in replicates]),
        findings=findings + window_findings(windows),
        replicates=replicates,
    )


def _estimate(point: Point, name: str, each: list[Moments]) -> Moments:
    pooled = Moments(
        mean=_mean([one.mean for one in each], 1), sd=_mean([one.sd for one in each], 2)
    )
    if each[0].equation:
        plan = Plan(with_mean(point.system, 0.0))
        pooled.equation = equation_of(plan, name, np.array(pooled.mean, dtype=float))
    return pooled


def _scores(each: list[Scores]) -> Scores:
    if not each:
        return Scores()
    pooled = {
        name: _mean([[getattr(one, name)] for one in each], 1 if name in _AVERAGED else 2)[0]
        for name in Scores.model_fields.keys() - {"per_variable", "mse_over_variance"}
    }
    ratio, variance = np.array([[s.mse_over_variance, s.mean_variance] for s in each], float).T
    by_variable = {
        name: _mean(rows, 2)
        for name in VariableScores.model_fields
        if all(rows := [getattr(one.per_variable, name) for one in each])
    }
    return Scores(
        **pooled,
        mse_over_variance=number((ratio * variance).sum() / (variance.sum() or np.nan)),
        per_variable=VariableScores(**by_variable),
    )


def _leads(each: list[list[LeadScores]]) -> list[LeadScores] | None:
    """Pool each lead's scores, as if one replicate had made all the forecasts."""
    pooled = []
    for same in zip(*each, strict=True):
        counts = {name: sum(getattr(one, name) for one in same) for name in ("count", "blown_up")}
        scored, scores = [one for one in same if one.count], {}
        shares = np.array([one.count / counts["count"] for one in scored])
        for name in LeadScores.model_fields.keys() - {"lead", *counts}:
            power = 2 if name in ("rmse", "spread") else 1
            values = np.array([getattr(one, name) for one in scored], dtype=float)
            scores[name] = number((shares @ values**power) ** (1 / power)) if scored else None
        pooled.append(LeadScores(lead=same[0].lead, **counts, **scores))
    return pooled or None


def _mean(rows: list[Any], power: int) -> list[Any]:
    """The mean of each column, or with power 2 its root mean square."""
    with np.errstate(over="ignore"):
        mean = (np.array(rows, dtype=float) ** power).mean(axis=0)
    return listed(np.sqrt(mean) if power == 2 else mean)
