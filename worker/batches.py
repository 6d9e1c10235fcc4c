"""The jobs that change a stream: taking a batch in, and taking it out again."""

import numpy as np
from sqlalchemy import delete, insert, update

from da_engine.core.errors import InputError
from da_engine.plan.footprint import Extent, window_bytes
from da_engine.plan.screening import Verdict
from da_engine.results.findings.analyses import rejection_findings, same_place_findings
from service.intake.analysis import Submission
from service.intake.limits import check_memory
from service.intake.observations import Intake
from service.schemas.requests import BatchRequest
from service.schemas.results import BatchResult, Counts, RetractionResult
from service.store import Transaction
from service.store.tables import Batch, Stream
from service.streams.ledger import Ledger
from service.streams.stream import OpenStream
from worker.attempt import Attempt, Outcome
from worker.external_batches import take_forecast
from worker.output import Output
from worker.replay import replay
from worker.rewrite import Rewrite

_NEVER = 2**62
"""A cycle after all others: a batch without rows changes the stream from there."""
_INSERT = insert(Batch)


def run_batch(attempt: Attempt) -> Outcome:
    stream, output = attempt.stream(), Output(attempt)
    request = BatchRequest.model_validate(attempt.request)
    read = stream.read_batch(request, attempt.uploads)
    if isinstance(read, Submission):
        assert request.time is not None
        result, rewrite = take_forecast(attempt, stream, read, request.time, output)
    else:
        result, rewrite = _take_observations(attempt, stream, read.intake, output)
    batch = {
        "number": attempt.arrival,
        "job_id": attempt.job_id,
        "first_cycle": rewrite.since,
        "unreadable": result.counts.unreadable,
    }

    def apply(session: Transaction) -> None:
        rewrite.apply(session)
        session.connection().execute(_INSERT, batch)
        _count_unreadable(session, stream, result.counts.unreadable)

    return Outcome(result, output.files, apply)


def run_retraction(attempt: Attempt) -> Outcome:
    stream, job_id = attempt.stream(), attempt.request["batch"]
    if (batch := stream.archive.batch(job_id)) is None:
        raise InputError("", f"The stream does not hold {job_id}: it failed, or was retracted.")
    stream.check_retractable(batch)
    rewrite = Rewrite(attempt, stream, batch.first_cycle)
    if parts := stream.rows_to_replay_without(batch):
        replay(attempt, stream, rewrite, Ledger.join(parts))

    def apply(session: Transaction) -> None:
        rewrite.apply(session)
        session.execute(delete(Batch).where(Batch.number == batch.number))
        _count_unreadable(session, stream, -batch.unreadable)

    unreadable = stream.row.unreadable - batch.unreadable
    counts = rewrite.tally.counts.model_copy(update={"unreadable": unreadable})
    result = RetractionResult(batch=job_id, time=stream.time(rewrite.time), counts=counts)
    return Outcome(result, apply=apply)


def _take_observations(
    attempt: Attempt, stream: OpenStream, intake: Intake, output: Output
) -> tuple[BatchResult, Rewrite]:
    since = int(stream.spec.method.cycle_of(intake.rows.step).min(initial=_NEVER))
    rewrite = Rewrite(attempt, stream, since)
    earlier = [] if rewrite.only_appends else list(stream.archive.ledgers(since))
    parts = [*(rows for rows, _ in earlier), Ledger.of_batch(intake, attempt.arrival)]
    ledger = Ledger.join(parts).ordered()
    # A window that is still open grows with each batch.
    window = window_bytes(stream.plan, Extent.of_rows(stream.plan, ledger.step))
    check_memory(attempt.settings, window, "observations")
    verdicts = replay(attempt, stream, rewrite, ledger)

    is_new, latest = ledger.batch == attempt.arrival, rewrite.latest_analysis
    superseded = sum(np.count_nonzero(fits.verdict == Verdict.SUPERSEDED) for _, fits in earlier)
    result = BatchResult(
        counts=Counts(unreadable=intake.unreadable).plus(verdicts[is_new]),
        time=stream.time(rewrite.time),
        revised=max(np.count_nonzero(verdicts[~is_new] == Verdict.SUPERSEDED) - superseded, 0),
        replayed=len(ledger) - len(intake.rows) + rewrite.reopened,
        reading=intake.report,
        findings=[
            *intake.findings,
            *rejection_findings(verdicts[is_new]),
            *same_place_findings(verdicts[is_new & ledger.is_placed]),
            *rewrite.tally.all_findings(stream.plan),
        ],
        **(output.state(stream.plan, latest) if latest else {}),
    )
    return result, rewrite


def _count_unreadable(session: Transaction, stream: OpenStream, change: int) -> None:
    if change:
        total = Stream.unreadable + change
        session.execute(update(Stream).where(Stream.id == stream.id).values(unreadable=total))
