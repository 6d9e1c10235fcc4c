"""The engine for Python programs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from da_engine.arrays import Floats
from da_engine.augmented.estimates import report_sd
from da_engine.checkpoint import Checkpoint
from da_engine.cycling import checkpoint_of, cycle, resume
from da_engine.diagnostics.confounding import confounding
from da_engine.diagnostics.consistency import consistency_findings
from da_engine.diagnostics.findings import Finding
from da_engine.diagnostics.sums import Sums
from da_engine.errors import InputError
from da_engine.experiments.points import check_experiment
from da_engine.experiments.pooling import compare
from da_engine.experiments.results import Comparison
from da_engine.experiments.trials import run_trials
from da_engine.observing.admission import admit
from da_engine.observing.screening import Verdict
from da_engine.plan import Plan
from da_engine.spec.clock import Time
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec
from da_engine.variational.checks import refuse_twin_options
from da_engine.variational.reports import WindowReport, summarise


@dataclass(frozen=True)
class Series:
    """(times, components)"""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Analyses(Series):
    """The state at each observed step."""

    times: list[Time]
    estimates: dict[str, Series]
    statuses: list[str]
    """Of each observation, as are the innovations."""
    innovations: Floats
    log_likelihood: float
    windows: list[WindowReport]
    """One for each analysis of a variational method."""
    findings: list[Finding]
    checkpoint: Checkpoint


def assimilate(
    system: SystemSpec | Mapping[str, Any],
    observations: Sequence[Observation | Mapping[str, Any]],
    checkpoint: Checkpoint | None = None,
) -> Analyses:
    """Assimilate from the prior, or from the checkpoint of an earlier call with the same system.

    Both arguments are as in the HTTP API. Every row counts: unlike a stream, this keeps no
    ledger of repeats.
    """
    plan = Plan(SystemSpec.model_validate(system))
    refuse_twin_options(plan.spec)
    rows = admit(plan, [Observation.model_validate(row) for row in observations])
    cycle_of = plan.spec.method.cycle_of
    if checkpoint and (early := cycle_of(rows.step) <= cycle_of(checkpoint.step)).any():
        raise InputError(
            f"observations.{early.argmax()}.time",
            "is not after the checkpoint's cycle; start from an earlier checkpoint",
        )
    method = resume(plan, checkpoint)
    record = cycle(method, rows)
    track, clock = record.track("analysis"), plan.spec.clock
    mean, sd = track.mean, report_sd(plan, track.variance)
    sums, summary = Sums.empty().plus(rows, record.fits, cycle_of), summarise(record.windows)
    findings = record.findings + consistency_findings(plan, sums) + confounding(method.belief)
    return Analyses(
        mean=mean[:, : plan.n],
        sd=sd[:, : plan.n],
        times=[clock.time(t) for t in clock.instants(track.step, plan.spec.model.dt).tolist()],
        estimates={
            name: Series(mean[:, at], sd[:, at]) for name, at in plan.estimate_slices.items()
        },
        statuses=[Verdict(verdict).status for verdict in record.fits.verdict],
        innovations=np.asarray(record.fits.innovation),
        log_likelihood=record.log_likelihood,
        windows=record.windows,
        findings=findings + (summary.findings() if summary else []),
        checkpoint=checkpoint_of(method),
    )


def run_experiment(experiment: ExperimentSpec | Mapping[str, Any]) -> Comparison:
    """Run the body of `POST /v1/experiments` in this process."""
    spec = ExperimentSpec.model_validate(experiment)
    points = check_experiment(spec, has_observations=spec.observations is not None)
    numbers = range(len(points) * spec.replicates)
    trials = run_trials(spec, numbers, lambda plan: admit(plan, spec.observations or []))
    return compare(points, dict(enumerate(trials)))
