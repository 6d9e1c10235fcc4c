"""An experiment, spread over the workers. A trial's numbers depend on its number alone."""

from itertools import chain, pairwise
from typing import Any

import numpy as np

from da_engine.experiments.points import points_of
from da_engine.experiments.pooling import compare
from da_engine.experiments.results import Comparison, Replicate, RunResult, VariableScores
from da_engine.experiments.trials import run_trials
from da_engine.observing.observations import Observations
from da_engine.observing.screening import Verdict
from da_engine.plan import Plan
from service.intake import check_reach, take_in
from service.requests import ExperimentRequest
from service.results import MAX_INLINE_VALUES, ExperimentResult
from service.store.tables import Json
from service.streams.ledger import Ledger
from worker.attempt import Attempt, FanOut, Outcome
from worker.experiment_sketches import as_text, blank_sketches, sketch_files

_MOST_PARTS = 64
_MOST_VALUES = 1_000_000
"""Beyond this many scores by variable and estimates, the replicates' own are only in the file."""


def _split(attempt: Attempt) -> list[Json] | Outcome:
    request = ExperimentRequest.model_validate(attempt.request)
    count = len(points_of(request)) * request.replicates
    bounds = np.linspace(0, count, min(count, _MOST_PARTS) + 1).astype(int).tolist()
    parts = [{"start": start, "stop": stop} for start, stop in pairwise(bounds)]
    return parts if count > 1 else _gather(attempt, [_run(attempt, parts[0])], True)


def _run(attempt: Attempt, part: Json) -> Json:
    request, reading = ExperimentRequest.model_validate(attempt.request), None

    def observations(plan: Plan) -> Observations:
        nonlocal reading
        intake = take_in(plan, request, attempt.uploads)
        check_reach(plan, intake, lambda: 0)
        ledger, reading = Ledger.of_batch(intake, 1).ordered(), intake.report
        return ledger[ledger.standing() == Verdict.USED]

    numbers = range(part["start"], part["stop"])
    sketches = blank_sketches(request, numbers)
    trials = list(run_trials(request, numbers, observations, attempt.progress, sketches))
    return {
        "start": numbers.start,
        "sketches": as_text(sketches),
        "trials": [trial.model_dump(mode="json") for trial in trials],
        "reading": reading and reading.model_dump(mode="json"),
    }


def _gather(attempt: Attempt, outputs: list[Any], complete: bool) -> Outcome:
    request = ExperimentRequest.model_validate(attempt.request)
    numbered = chain.from_iterable(enumerate(part["trials"], part["start"]) for part in outputs)
    trials = {number: Replicate.model_validate(trial) for number, trial in numbered}
    points = points_of(request)
    comparison = compare(points, trials)
    whole, files = comparison.model_dump_json() if complete else "", {}
    if _shorten(comparison) and complete:
        files["comparison"] = attempt.save(whole.encode(), "comparison.json", "application/json")
    if complete:
        files |= sketch_files(attempt, (part.get("sketches") for part in outputs))
    result = ExperimentResult(
        **dict(comparison),
        trials=len(points) * request.replicates,
        trials_done=len(trials),
        reading=outputs[0]["reading"] if outputs else None,
    )
    return Outcome(result, files)


def _shorten(comparison: Comparison) -> bool:
    """Take out the arrays that are too long for a result, and say whether there were any."""
    replicates = [replicate for run in comparison.runs for replicate in run.replicates]
    is_crowded = sum(sum(_lengths(replicate)) for replicate in replicates) > _MOST_VALUES
    shortened = False
    for entries, limit in (
        (comparison.runs, MAX_INLINE_VALUES),
        (replicates, 1 if is_crowded else MAX_INLINE_VALUES),
    ):
        for entry in entries:
            shortened |= max(_lengths(entry)) > limit
            entry.estimates = {k: v for k, v in entry.estimates.items() if len(v.mean) <= limit}
            if max(_lengths(entry)) > limit:
                entry.scores.per_variable = VariableScores()
    return shortened


def _lengths(entry: Replicate | RunResult) -> list[int]:
    scores = [len(values or ()) for _, values in entry.scores.per_variable]
    return [*scores, *(len(moments.mean) for moments in entry.estimates.values())]


EXPERIMENT = FanOut(_split, _run, _gather)
