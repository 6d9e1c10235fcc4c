"""A tuning: settings fitted to the observations that a stream holds."""

from da_engine.plan.screening import is_rerun
from da_engine.plan.tunable import check_length, knobs_of
from da_engine.spec.tuning import TuningSpec
from da_engine.workflows.tune import tune
from service.intake.limits import check_tuning
from service.schemas.results import TuningResult
from service.streams.ledger import Ledger
from worker.attempt import Attempt, Outcome


def run_tuning(attempt: Attempt) -> Outcome:
    stream, request = attempt.stream(), TuningSpec.model_validate(attempt.request)
    parts, count = [], 0
    for ledger, fits in stream.archive.ledgers():
        parts.append(ledger[is_rerun(fits.verdict)])
        check_tuning(attempt.settings, stream.plan, count := count + len(parts[-1]))
        attempt.progress(0)
    check_length(count, knobs_of(stream.spec, request))
    tuned, spec = tune(stream.plan, Ledger.join(parts), request, attempt.progress)
    return Outcome(TuningResult.model_validate({**dict(tuned), "spec": spec}))
