"""An improvement: a search for changes that forecast a stream's record better."""

from functools import partial

from da_engine.spec.improvement import ImprovementSpec
from da_engine.workflows.improve import improve
from service.jobs.improvement import check_rows
from service.schemas.results import ImprovementResult
from worker.attempt import Attempt, Outcome


def run_improvement(attempt: Attempt) -> Outcome:
    request = ImprovementSpec.model_validate(attempt.request)
    snapshot = attempt.snapshot(partial(check_rows, attempt.settings))
    check = partial(check_rows, attempt.settings, rows=len(snapshot.rows))
    found, spec = improve(snapshot.plan, snapshot.rows, request, attempt.progress, check)
    return Outcome(ImprovementResult.model_validate({**dict(found), "spec": spec}))
