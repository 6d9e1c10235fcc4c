"""A batch of a stream whose model runs elsewhere. It is one cycle, and it cannot be replayed."""

from dataclasses import replace

import numpy as np

from da_engine.plan.screening import (
    Verdict,
    Verdicts,
)
from da_engine.results.findings.analyses import late_forecast
from da_engine.results.outcomes import Fits
from da_engine.spec.clock import Time
from service.intake.analysis import Submission, Template
from service.schemas.results import BatchResult, Counts
from service.store.tables import Segment
from service.streams.archive import pack_checkpoint
from service.streams.ledger import Ledger, OneCycle
from service.streams.stream import OpenStream
from worker.analyses import analyse
from worker.attempt import Attempt
from worker.output import Output
from worker.rewrite import Rewrite


def take_forecast(
    attempt: Attempt, stream: OpenStream, submission: Submission, time: Time, output: Output
) -> tuple[BatchResult, Rewrite]:
    """Analyse a forecast that is valid at `time`, as the stream's next cycle."""
    archive, instant = stream.archive, stream.spec.clock.instant(time)
    previous, checkpoint = archive.last("tally"), archive.checkpoint()
    number = previous.last_cycle + 1 if previous else 1
    rewrite = Rewrite(attempt, stream, since=number)
    ledger = OneCycle.of_batch(submission.intake, attempt.arrival).at_step(number).ordered()
    verdicts = _verdicts(stream, ledger, rewrite.time, instant)

    if rewrite.time is not None and instant <= rewrite.time:
        verdicts[verdicts == Verdict.USED] = Verdict.LATE
        rewrite.add_segment(number, ledger, Fits.blank(verdicts))
        assert rewrite.latest_analysis is not None
        summary = output.state(submission.plan, rewrite.latest_analysis)
        summary["findings"] = [late_forecast(time, stream.time(rewrite.time))]
    else:
        analysis = analyse(attempt, output, submission, checkpoint, ledger, verdicts)
        record = analysis.cycle.record
        track = replace(record.track("analysis"), step=np.array([number]))
        curves = analysis.cycle.curves(rewrite.tally.curves)
        rewrite.add_to_tally(record.log_likelihood, record.windows, [], record.findings, curves)
        rewrite.add_segment(
            number, ledger, analysis.fits, (track, np.array([instant])), submission.plan
        )
        rewrite.put("checkpoint", pack_checkpoint(analysis.cycle.checkpoint))
        if not stream.has_plan:
            rewrite.put("template", Template.of(submission).pack())
        parameters = {name: values.tolist() for name, values in analysis.cycle.parameters.items()}
        summary = analysis.summary | {"parameters": parameters}
    summary["findings"] += [
        finding
        for finding in rewrite.tally.all_findings(submission.plan)
        if finding not in summary["findings"]
    ]
    result = BatchResult(
        counts=Counts(unreadable=submission.intake.unreadable).plus(verdicts),
        time=stream.time(rewrite.time),
        reading=submission.intake.report,
        **summary,
    )
    return result, rewrite


def _verdicts(stream: OpenStream, ledger: Ledger, previous: float | None, now: float) -> Verdicts:
    verdicts, margin = ledger.standing(), _half_step(stream)
    if previous is not None and (old := np.flatnonzero(ledger.time <= previous + margin)).size:
        repeats, revisions = _seen_before(stream, ledger[old], margin)
        speaks = verdicts[old] == Verdict.USED
        verdicts[old[speaks & (revisions | (ledger.time[old] <= previous))]] = Verdict.LATE
        verdicts[old[repeats]] = Verdict.DUPLICATE
    verdicts[(verdicts == Verdict.USED) & (ledger.time > now + margin)] = Verdict.AFTER_FORECAST
    return verdicts


def _seen_before(stream: OpenStream, rows: Ledger, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Find which rows repeat a value that an earlier batch brought, and which have its identity."""
    too_early = stream.archive.last("tally", None, Segment.time < float(rows.time.min()) - margin)
    earlier = [
        ledger[(fits.verdict != Verdict.AFTER_FORECAST) & ~ledger.is_missing]
        for ledger, fits in stream.archive.ledgers(too_early.last_cycle + 1 if too_early else None)
    ]
    numbered = replace(rows, line=np.arange(len(rows)))
    # Between batches, a new value for a place is a revision.
    both = Ledger.join([*earlier, Ledger(**vars(numbered))]).at_step(0).ordered()
    is_new, numbers = both.batch == rows.batch[0], both.observation_numbers()
    repeats, known = np.zeros((2, len(rows)), dtype=bool)
    repeats[both.line[is_new]] = both.standing()[is_new] == Verdict.DUPLICATE
    known[both.line[is_new]] = np.isin(numbers[is_new], numbers[~is_new])
    return repeats, known


def _half_step(stream: OpenStream) -> float:
    first, second = stream.spec.clock.instants(np.arange(2), stream.spec.model.dt)
    return float(second - first) / 2
