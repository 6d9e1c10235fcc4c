"""Analysing a forecast from elsewhere, alone or as the next cycle of a stream."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import to_json

from da_engine.core.arrays import Floats, listed, number
from da_engine.plan.screening import Verdict, Verdicts, is_analysed
from da_engine.results.checkpoint import Checkpoint
from da_engine.results.departures import by_field
from da_engine.results.findings import Finding
from da_engine.results.findings.analyses import file_findings, rejection_findings
from da_engine.results.findings.predictors import missing_predictors
from da_engine.results.findings.units import grid_findings, unit_findings
from da_engine.results.outcomes import Fits
from da_engine.results.predictor_sums import missing_counts
from da_engine.results.sketches.analysis import sketch_analysis
from da_engine.results.sketches.file import SKETCH, pack
from da_engine.workflows.analyse import ExternalCycle, analyse_forecast, moments_of
from service.intake.analysis import Submission, read_submission, system_of
from service.schemas.requests import AnalysisRequest
from service.schemas.results import MAX_INLINE_VALUES, AnalysisResult, Counts
from service.streams.ledger import Ledger, OneCycle
from worker.attempt import Attempt, Outcome
from worker.output import Output


@dataclass(frozen=True)
class Analysis:
    cycle: ExternalCycle
    fits: Fits
    summary: dict[str, Any]
    """Fields for the job's result."""


def run_analysis(attempt: Attempt) -> Outcome:
    request, output = AnalysisRequest.model_validate(attempt.request), Output(attempt)
    submission = read_submission(system_of(request), request, attempt.uploads)
    ledger = OneCycle.of_batch(submission.intake, 1).at_step(1).ordered()
    analysis = analyse(attempt, output, submission, None, ledger, ledger.standing())
    missing = missing_counts(submission.plan, ledger[is_analysed(analysis.fits.verdict)])
    analysis.summary["findings"] += missing_predictors(submission.plan.predictors, missing)
    result = AnalysisResult(
        counts=Counts(unreadable=submission.intake.unreadable).plus(analysis.fits.verdict),
        log_likelihood=number(analysis.cycle.record.log_likelihood),
        reading=submission.intake.report,
        **analysis.summary,
    )
    return Outcome(result, output.files)


def analyse(
    attempt: Attempt,
    output: Output,
    submission: Submission,
    checkpoint: Checkpoint | None,
    ledger: Ledger,
    verdicts: Verdicts,
) -> Analysis:
    """Assimilate the rows whose verdict is USED, and hand the members back as they came."""
    attempt.progress(0.2)
    held, fits = np.flatnonzero(verdicts == Verdict.USED), Fits.blank(verdicts)
    forecast = moments_of(submission.members)
    cycle = analyse_forecast(
        submission.plan,
        checkpoint,
        submission.members,
        ledger[held],
        submission.predicted,
        lambda step: attempt.progress(0.8),
    )
    fits.put(held, cycle.record.fits)
    track = cycle.record.track("analysis")
    summary = output.state(submission.plan, track)
    with np.errstate(all="ignore"):
        sketch = sketch_analysis(submission.plan, forecast, track, ledger, fits)
        summary["by_field"] = by_field(submission.plan, ledger, fits)
        wrong_units = unit_findings(submission.plan, ledger, fits)
    output.files[SKETCH] = attempt.save(pack({0: sketch}), "sketch.npz")
    summary["findings"] = [
        *wrong_units,
        *grid_findings(submission.plan.layout),
        *submission.intake.findings,
        *rejection_findings(fits.verdict),
        *cycle.record.findings,
    ]
    if submission.file:
        summary["findings"] += _write_back(attempt, output, submission, cycle.members)
    else:
        members = listed(cycle.members)
        summary["analysis"] = members if cycle.members.size <= MAX_INLINE_VALUES else None
        output.files["analysis"] = attempt.save(
            to_json(members), "analysis.json", "application/json"
        )
    return Analysis(cycle, fits, summary)


def _write_back(
    attempt: Attempt, output: Output, submission: Submission, members: Floats
) -> list[Finding]:
    file, path = submission.file, attempt.scratch / "analysis"
    assert file is not None
    clipped = file.write(members, path)
    suffix = "nc" if "netcdf" in file.media_type else "npy"
    output.files["analysis"] = attempt.save(path, f"analysis.{suffix}", file.media_type)
    return file_findings(clipped, file.header.ignored)
