"""An experiment, spread over the workers. A trial's numbers depend on its number alone."""

from dataclasses import replace
from functools import lru_cache
from itertools import chain, groupby, pairwise
from typing import Any

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.experiment import points_of
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict
from da_engine.results.experiment import Comparison, Replicate, RunResult, VariableScores
from da_engine.results.sketches import Trace
from da_engine.results.sketches.file import SKETCH, pack, unpack
from da_engine.spec.experiment import ExperimentSpec
from da_engine.workflows.experiment.pooling import compare
from da_engine.workflows.experiment.trials import run_trials
from service.intake.observations import check_reach, take_in
from service.schemas.reading import Reading
from service.schemas.requests import ExperimentRequest
from service.schemas.results import MAX_INLINE_VALUES, ExperimentResult
from service.store.tables import Json
from service.streams.ledger import Ledger
from worker.attempt import Attempt, FanOut, Outcome

_MOST_PARTS = 64
_MOST_VALUES = 1_000_000
"""Beyond this many scores by variable and estimates, the replicates' own are only in the file."""
_MOST_ROWS_KEPT = 1_000_000
"""A longer file is read again for each part, since a process cannot tell which is its last."""
_SKETCHED_POINTS, _SKETCHED_RUNS = 24, 8


def _split(attempt: Attempt) -> list[Json] | Outcome:
    request = ExperimentRequest.model_validate(attempt.request)
    count = len(points_of(request)) * request.replicates
    bounds = np.linspace(0, count, min(count, _MOST_PARTS) + 1).astype(int).tolist()
    parts = [{"start": start, "stop": stop} for start, stop in pairwise(bounds)]
    return parts if count > 1 else _gather(attempt, [_run(attempt, parts[0])], True)


@lru_cache(maxsize=1)
def _latest_reading(job_id: str) -> dict[object, Reading]:
    """Keep a job's file as read, so that a process reads it once for all the parts it runs."""
    return {}


def _run(attempt: Attempt, part: Json) -> Json:
    request, report = ExperimentRequest.model_validate(attempt.request), None
    latest = _latest_reading(attempt.job_id)
    uploads = replace(attempt.uploads, latest=latest)

    def observations(plan: Plan) -> Observations:
        nonlocal report
        intake = take_in(plan, request, uploads)
        check_reach(plan, intake, lambda: 0)
        ledger, report = Ledger.of_batch(intake, 1).ordered(), intake.report
        return ledger[ledger.standing() == Verdict.USED]

    numbers = range(part["start"], part["stop"])
    sketches = _blank_sketches(request, numbers)
    try:
        trials = list(run_trials(request, numbers, observations, attempt.progress, sketches))
    finally:
        if sum(map(len, latest.values())) > _MOST_ROWS_KEPT:
            latest.clear()
    sketches = {number: sketch for number, sketch in sketches.items() if sketch}
    return {
        "start": numbers.start,
        "sketches": attempt.save(pack(sketches), "sketch.npz").id if sketches else None,
        "trials": [trial.model_dump(mode="json") for trial in trials],
        "reading": report and report.model_dump(mode="json"),
    }


def _blank_sketches(spec: ExperimentSpec, trials: range) -> dict[int, list[Trace]]:
    """Choose the trials to sketch: each run's first replicate, spread over its sweep."""
    points = points_of(spec)
    runs = [list(run) for _, run in groupby(range(len(points)), lambda i: points[i].name)]
    runs = runs[:_SKETCHED_RUNS]
    share = _SKETCHED_POINTS // len(runs)
    places = (np.arange(share) + 0.5) / share
    chosen = (run[int(place * len(run))] for run in runs for place in places)
    return {number: [] for number in chosen if number in trials}


def _gather(attempt: Attempt, outputs: list[Any], complete: bool) -> Outcome:
    request = ExperimentRequest.model_validate(attempt.request)
    numbered = chain.from_iterable(enumerate(part["trials"], part["start"]) for part in outputs)
    trials = {number: Replicate.model_validate(trial) for number, trial in numbered}
    points = points_of(request)
    comparison, files = compare(points, trials), {}
    too_long = _too_long(comparison)
    if complete and too_long:
        whole = comparison.model_dump_json().encode()
        files["comparison"] = attempt.save(whole, "comparison.json", "application/json")
    for entry, limit in too_long:
        _shorten(entry, limit)
    if complete and (sketches := _sketches_of(attempt, outputs)):
        files[SKETCH] = attempt.save(pack(sketches), "sketch.npz")
    result = ExperimentResult(
        **dict(comparison),
        trials=len(points) * request.replicates,
        trials_done=len(trials),
        reading=outputs[0]["reading"] if outputs else None,
    )
    return Outcome(result, files)


def _sketches_of(attempt: Attempt, outputs: list[Any]) -> dict[int, list[Trace]]:
    sketches: dict[int, list[Trace]] = {}
    for part in outputs:
        if part["sketches"]:
            sketches |= unpack(attempt.path(part["sketches"]).open("rb"))
    return sketches


def _too_long(comparison: Comparison) -> list[tuple[Replicate | RunResult, int]]:
    """Find the entries with an array too long for a result, and the length that each may be."""
    replicates = [replicate for run in comparison.runs for replicate in run.replicates]
    is_crowded = sum(sum(_lengths(replicate)) for replicate in replicates) > _MOST_VALUES
    limits: list[tuple[Replicate | RunResult, int]] = [
        *((run, MAX_INLINE_VALUES) for run in comparison.runs),
        *((replicate, 1 if is_crowded else MAX_INLINE_VALUES) for replicate in replicates),
    ]
    return [(entry, limit) for entry, limit in limits if max(_lengths(entry)) > limit]


def _shorten(entry: Replicate | RunResult, limit: int) -> None:
    entry.estimates = {name: one for name, one in entry.estimates.items() if len(one.mean) <= limit}
    if max(_lengths(entry)) > limit:
        entry.scores.per_variable = VariableScores()


def _lengths(entry: Replicate | RunResult) -> list[int]:
    scores = [len(values or ()) for _, values in entry.scores.per_variable]
    return [*scores, *(len(moments.mean) for moments in entry.estimates.values())]


EXPERIMENT = FanOut(_split, _run, _gather)
