"""The library's public functions: assimilate a record, and run an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.admission import admit
from da_engine.plan.experiment import check_experiment
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict
from da_engine.plan.variational import refuse_twin_options
from da_engine.results.checkpoint import Checkpoint
from da_engine.results.equations import equation_of
from da_engine.results.estimates import report_sd
from da_engine.results.experiment import Comparison
from da_engine.results.findings import Finding
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.findings.windows import window_findings
from da_engine.results.outline import check_outline, outlined
from da_engine.results.sums import Sums
from da_engine.results.windows import WindowReport, summarise
from da_engine.spec.clock import Time
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import checkpoint_of, cycle, resume
from da_engine.workflows.experiment.pooling import compare
from da_engine.workflows.experiment.trials import run_trials

_ROWS = TypeAdapter(list[Observation])


@dataclass(frozen=True)
class Series:
    """An estimate through time. Each array is (times, components)."""

    mean: Floats
    sd: Floats
    equation: dict[str, str] | None = None
    """For a polynomial or expressions: the formula of what the last mean adds, by variable."""


@dataclass(frozen=True)
class Analyses:
    """The state at each observed step, and how each observation fared."""

    times: list[Time]
    variables: list[str]
    mean: Floats
    """(times, variables), as is `sd`."""
    sd: Floats
    estimates: dict[str, Series]
    statuses: list[str]
    """Of each observation, in the order given."""
    innovations: Floats
    """(observations,) NaN for any that was never compared with a background."""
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
    """Assimilate from the prior, or from the checkpoint of an earlier call.

    The system and the observations are as in the HTTP API. Every row counts: unlike a stream, this
    keeps no ledger of repeats.
    """
    plan = Plan(SystemSpec.model_validate(system))
    refuse_twin_options(plan.spec)
    rows = admit(plan, _ROWS.validate_python(observations))
    if checkpoint:
        _check_continues(plan, rows, checkpoint)
    try:
        method = resume(plan, checkpoint)
    except KeyError as error:
        reason = f"lacks the array {error}: it is of another system, or was not stored whole"
        raise InputError("checkpoint", reason) from None
    record = cycle(method, rows)

    track, clock = record.track("analysis"), plan.spec.clock
    shape = len(track), plan.report_size
    mean, sd = track.mean.reshape(shape), report_sd(plan, track.variance.reshape(shape))
    sums = Sums.empty().plus(rows, record.fits, plan.spec.method.cycle_of, plan)
    findings = record.findings + consistency_findings(plan, sums) + method.findings()
    findings += window_findings(summarise(record.windows))
    return Analyses(
        times=[clock.time(t) for t in clock.instants(track.step, plan.spec.model.dt).tolist()],
        variables=list(plan.variables),
        mean=mean[:, : plan.n],
        sd=sd[:, : plan.n],
        estimates={
            name: Series(
                mean[:, at], sd[:, at], equation_of(plan, name, mean[-1, at]) if len(mean) else None
            )
            for name, at in plan.estimate_slices.items()
        },
        statuses=[Verdict(verdict).status for verdict in record.fits.verdict],
        innovations=np.asarray(record.fits.innovation),
        log_likelihood=record.log_likelihood,
        windows=record.windows,
        findings=findings,
        checkpoint=outlined(checkpoint_of(method), plan),
    )


def run_experiment(experiment: ExperimentSpec | Mapping[str, Any]) -> Comparison:
    """Run the body of `POST /v1/experiments` in this process."""
    spec = ExperimentSpec.model_validate(experiment)
    points = check_experiment(spec, has_observations=spec.observations is not None)
    numbers = range(len(points) * spec.replicates)
    trials = run_trials(spec, numbers, lambda plan: admit(plan, spec.observations or []))
    return compare(points, dict(enumerate(trials)))


def _check_continues(plan: Plan, rows: Observations, checkpoint: Checkpoint) -> None:
    # Compiled models trust the sizes of their arrays, so another system's must not reach them.
    check_outline(checkpoint, plan)
    cycle_of = plan.spec.method.cycle_of
    if (early := cycle_of(rows.step) <= cycle_of(checkpoint.step)).any():
        raise InputError(
            f"observations.{early.argmax()}.time",
            "is not after the checkpoint's cycle; start from an earlier checkpoint",
        )
