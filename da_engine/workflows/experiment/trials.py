"""Running the trials of an experiment. A trial is one replicate of one point."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.columns import runs
from da_engine.core.errors import BlowUp, InputError
from da_engine.core.seeds import Use, seed_for
from da_engine.methods.variational.method import Variational
from da_engine.numerics.threads import serial_blas
from da_engine.plan import Plan
from da_engine.plan.experiment import Point, points_of
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import Schedule, has_cycles
from da_engine.plan.twin import Twin, with_mean
from da_engine.results.experiment import LeadScores, Replicate
from da_engine.results.findings.hindcasts import blown_up
from da_engine.results.sketches import Trace
from da_engine.results.sketches.trial import Sketcher, TrueValues
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.system import SystemSpec
from da_engine.state.views import Output
from da_engine.workflows.cycling import resume
from da_engine.workflows.experiment.assessment import Assessment, failed
from da_engine.workflows.experiment.leads import LeadScorer, against_observations
from da_engine.workflows.experiment.offline import diagnose_model
from da_engine.workflows.experiment.samples import observations_of, perturbed_start, sampled_history
from da_engine.workflows.experiment.scoring import Scorer
from da_engine.workflows.experiment.true_values import true_values
from da_engine.workflows.experiment.truth import TrueRun, run_truth

_STRETCH_VALUES = 500_000


def run_trials(
    spec: ExperimentSpec,
    numbers: Sequence[int],
    observations: Callable[[Plan], Observations],
    progress: Callable[[float], None] = lambda fraction: None,
    sketches: Mapping[int, list[Trace]] = {},
) -> Iterator[Replicate]:
    """Run the numbered trials. Trial i is replicate i // P of point i % P, and depends only on i.

    `observations` is asked only where there is no truth. A trial whose number is in `sketches`
    fills that list with what its plots need.
    """
    points = points_of(spec)
    latest: tuple[object, Twin, TrueRun | InputError] | None = None
    for done, trial in enumerate(numbers):
        replicate, point = trial // len(points), points[trial % len(points)]
        sketch = sketches.get(trial)

        def report(share: float, done: int = done) -> None:
            progress((done + min(max(share, 0), 1)) / len(numbers))

        with np.errstate(all="ignore"), serial_blas():
            if point.truth is None:
                plan = Plan(_seeded(point.system, replicate))
                outcome = _run_on_rows(plan, observations(plan), spec, report, sketch)
            else:
                if latest is None or latest[0] != (replicate, point.truth):
                    latest = (replicate, point.truth), *true_run(spec, point, replicate, report)
                _, twin, truth = latest
                if isinstance(truth, InputError):
                    outcome = failed(str(truth))
                else:
                    outcome = run_on_twin(point, replicate, twin, truth, report, sketch)
                    outcome.drawn = truth.drawn
                    outcome.step_errors = diagnose_model(twin, truth, point.system)
        yield outcome


def true_run(
    spec: ExperimentSpec, point: Point, replicate: int, report: Callable[[float], None]
) -> tuple[Twin, TrueRun | InputError]:
    """Run a point's truth. A blow-up fails the experiment, or only its point if it is swept."""
    assert point.truth
    twin, seed = Twin(spec, point.truth), seed_for(Use.TRUTH, spec.seed, replicate)
    try:
        return twin, run_truth(twin, seed, lambda _: report(0))
    except InputError as error:
        if not any(path.split(".")[0] == "truth" for path in point.sweep):
            raise
        return twin, error


def _seeded(system: SystemSpec, replicate: int) -> SystemSpec:
    """The system with a replicate's seed. Replicate 0 keeps its own, so it matches a stream."""
    fresh = seed_for(Use.METHOD, system.seed, replicate).generate_state(1)[0]
    return system.model_copy(update={"seed": int(fresh)}) if replicate else system


def _run_on_rows(
    plan: Plan,
    rows: Observations,
    spec: ExperimentSpec,
    report: Callable[[float], None],
    sketch: list[Trace] | None,
) -> Replicate:
    rows, burn_in = rows[rows.canonical_order()], spec.burn_in
    last = max(int(rows.step.max(initial=0)), 1)
    stretches = [rows[part] for part in _stretches(plan, rows.step, burn_in)]
    method = resume(plan)
    sketcher = None if sketch is None else Sketcher(sketch, plan, rows.step)
    passes = 2 if spec.leads and has_cycles(plan.spec) else 1
    assessment = Assessment(method, burn_in, None, sketcher, lambda at: report(at / last / passes))
    outcome = assessment.run(stretches)
    if passes == 2 and not outcome.diverged:
        _add_leads(outcome, against_observations(spec, plan, rows, lambda at: report((1 + at) / 2)))
    return outcome


def run_on_twin(
    point: Point,
    replicate: int,
    twin: Twin,
    truth: TrueRun,
    report: Callable[[float], None],
    sketch: list[Trace] | None,
) -> Replicate:
    system, experiment = _seeded(point.system, replicate), twin.experiment
    plan = Plan(with_mean(system, 0.0))
    rng = np.random.default_rng(seed_for(Use.BACKGROUND, experiment.seed, replicate))
    plan = Plan(with_mean(system, perturbed_start(twin, truth, plan, rng)))
    method, burn_in = resume(plan), experiment.burn_in
    if isinstance(method, Variational) and method.history:
        try:
            method.history.load(sampled_history(twin, point.system, lambda: report(0)))
        except BlowUp as blow_up:
            return failed(str(blow_up), blow_up.step)
    parts = _stretches(plan, truth.observed_steps, burn_in)
    stretches = (observations_of(twin, truth, plan, part) for part in parts)
    path, sketcher = truth.path[:, twin.variables_of(plan)], None
    scorer = Scorer(path, burn_in, twin.truth.steps)
    if sketch is not None:
        values, output = true_values(plan, twin, truth), Output(method.system).apply
        against = TrueValues(path, values, twin.steps, burn_in, output)
        sketcher = Sketcher(sketch, plan, truth.observed_steps, against)
    by_lead = None
    if experiment.leads and has_cycles(system):
        schedule = Schedule.of_trial(plan, experiment, truth.observed_steps, np.arange(len(path)))
        by_lead = LeadScorer(method, schedule, path)
    assessment = Assessment(
        method, burn_in, scorer, sketcher, lambda at: report(at / twin.steps), by_lead
    )
    outcome = assessment.run(stretches)
    # A run that blew up has no scores, where one that only lost the truth keeps them.
    if by_lead and outcome.scores.innovation_rms is not None:
        _add_leads(outcome, by_lead.scores())
    return outcome


def _add_leads(outcome: Replicate, leads: list[LeadScores]) -> None:
    lost = sum(one.blown_up for one in leads)
    outcome.leads = leads
    outcome.findings += blown_up(lost, lost + sum(one.count for one in leads))


def _stretches(plan: Plan, steps: Ints, burn_in: int) -> list[slice]:
    """Cut the steps into whole cycles, few enough at a time to record, and at the burn-in."""
    starts = runs(plan.spec.method.cycle_of(steps))[:-1]
    first = steps[starts]
    # This rises whenever a cycle starts in the next block of steps, or is the first to be scored.
    group = first // max(_STRETCH_VALUES // plan.size, 1) + (first > burn_in)
    cuts = np.append(starts, len(steps))[runs(group)]
    return [slice(start, stop) for start, stop in pairwise(cuts.tolist())]
