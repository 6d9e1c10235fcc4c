"""A reanalysis: the observations that a stream holds, smoothed from its prior."""

import numpy as np

from da_engine.core.arrays import number
from da_engine.core.errors import InputError
from da_engine.plan.footprint import Extent
from da_engine.plan.screening import is_rerun
from da_engine.results.estimates import report_sd
from da_engine.results.findings.windows import window_findings
from da_engine.results.windows import summarise
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.workflows.smooth import reanalyse
from service.schemas.results import MAX_INLINE_VALUES, Counts, ReanalysisResult, ReanalysisSeries
from service.streams.ledger import Ledger
from service.streams.reanalysis import NOTHING_TO_SMOOTH, check_size, plan_for
from worker.attempt import Attempt, Outcome
from worker.output import Output


def run_reanalysis(attempt: Attempt) -> Outcome:
    stream, spec = attempt.stream(), ReanalysisSpec.model_validate(attempt.request)
    plan, every_step = plan_for(attempt.settings, stream, spec), spec.at == "steps"
    parts, counts = [], Counts(unreadable=stream.row.unreadable)
    for ledger, fits in stream.archive.ledgers():
        is_held = is_rerun(fits.verdict)
        parts.append(ledger[is_held])
        counts = counts.plus(fits.verdict[~is_held])
        attempt.progress(0)
    rows = Ledger.join(parts) if parts else None
    if rows is None or not len(steps := rows.step[rows.sensor < len(plan.sensors)]):
        raise InputError("", NOTHING_TO_SMOOTH)
    last = int(steps.max())
    stops = last + 1 if every_step else len(np.unique(steps))
    check_size(attempt.settings, plan, Extent.of_rows(plan, steps, every_step), stops, len(rows))

    # An iteration goes back to its window's start, and the progress should not.
    track, record = reanalyse(
        plan,
        rows,
        every_step,
        lambda step: attempt.progress(max(attempt.fraction, step / (last + 1))),
    )
    output, sd = Output(attempt), report_sd(plan, track.variance)
    windows = summarise(record.windows)

    def series(prefix: str, columns: slice) -> ReanalysisSeries:
        return ReanalysisSeries(
            mean=output.array(f"{prefix}mean", track.mean[:, columns]),
            sd=output.array(f"{prefix}sd", sd[:, columns]),
        )

    clock = plan.spec.clock
    result = ReanalysisResult(
        times=output.times(clock, clock.instants(track.step, plan.spec.model.dt)),
        variables=list(plan.variables) if plan.n <= MAX_INLINE_VALUES else None,
        estimates={
            name: series(f"estimates.{name}.", columns)
            for name, columns in plan.estimate_slices.items()
        },
        counts=counts.plus(record.fits.verdict),
        log_likelihood=number(record.log_likelihood),
        findings=record.findings + window_findings(windows),
        **dict(series("", slice(plan.n))),
    )
    return Outcome(result, output.files)
