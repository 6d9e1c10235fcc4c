"""A reanalysis: the observations that a stream holds, smoothed from its prior."""

import numpy as np

from da_engine.core.arrays import number
from da_engine.core.errors import InputError
from da_engine.plan.footprint import Extent
from da_engine.results.estimates import report_sd
from da_engine.results.findings.windows import window_findings
from da_engine.results.windows import summarise
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.workflows.smooth import reanalyse
from service.jobs.reanalysis import NOTHING_TO_SMOOTH, check_size, plan_for
from service.schemas.results import ReanalysisResult
from worker.attempt import Attempt, Outcome
from worker.output import Output


def run_reanalysis(attempt: Attempt) -> Outcome:
    snapshot, spec = attempt.snapshot(), ReanalysisSpec.model_validate(attempt.request)
    plan = plan_for(attempt.settings, snapshot.plan.spec, spec)
    rows, every_step = snapshot.rows, spec.at == "steps"
    if not len(steps := rows.step[rows.sensor < len(plan.sensors)]):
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
    output = Output(attempt)
    result = ReanalysisResult(
        counts=snapshot.left_out.plus(record.fits.verdict),
        log_likelihood=number(record.log_likelihood),
        findings=record.findings + window_findings(summarise(record.windows)),
        **output.axes(plan, plan.spec.clock.instants(track.step, plan.spec.model.dt)),
        **output.moments(plan, mean=track.mean, sd=report_sd(plan, track.variance)),
    )
    return Outcome(result, output.files)
