"""A tuning: settings fitted to the observations that a stream holds."""

from functools import partial

from da_engine.plan.tunable import check_length, tunables_of
from da_engine.spec.tuning import TuningSpec
from da_engine.workflows.tune import tune
from service.intake.limits import check_tuning
from service.schemas.results import TuningResult
from worker.attempt import Attempt, Outcome


def run_tuning(attempt: Attempt) -> Outcome:
    request = TuningSpec.model_validate(attempt.request)
    snapshot = attempt.snapshot(partial(check_tuning, attempt.settings))
    check_length(len(snapshot.rows), tunables_of(snapshot.plan.spec, request))
    tuned, spec = tune(snapshot.plan, snapshot.rows, request, attempt.progress)
    return Outcome(TuningResult.model_validate({**dict(tuned), "spec": spec}))
