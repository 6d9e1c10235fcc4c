"""Running the trials of an experiment. A trial is one replicate of one point."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import get_args

import numpy as np

from da_engine.arrays import Ints, number
from da_engine.augmented.estimates import estimates_in
from da_engine.augmented.views import Report
from da_engine.cycling import cycle, resume
from da_engine.diagnostics.confounding import confounding
from da_engine.diagnostics.consistency import consistency_findings
from da_engine.diagnostics.findings import Finding
from da_engine.diagnostics.sums import Sums
from da_engine.errors import BlowUp, InputError
from da_engine.experiments.points import Point, points_of
from da_engine.experiments.results import Replicate, Scores
from da_engine.experiments.samples import observations_of, perturbed_start, sampled_history
from da_engine.experiments.scoring import Scorer
from da_engine.experiments.sketching import Sketcher
from da_engine.experiments.truth import TrueRun, diagnosed, run_truth
from da_engine.experiments.twin import Twin, with_mean
from da_engine.methods.base import Method
from da_engine.methods.variational import Variational
from da_engine.observing.observations import Observations, runs
from da_engine.plan import Plan
from da_engine.record import Progress, Record, Role
from da_engine.sketches import Trace
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.system import SystemSpec
from da_engine.threads import serial_blas
from da_engine.variational.reports import WindowSummary, summarise

_STRETCH_VALUES = 500_000


def run_trials(
    spec: ExperimentSpec,
    numbers: Sequence[int],
    observations: Callable[[Plan], Observations],
    progress: Callable[[float], None] = lambda fraction: None,
    sketches: Mapping[int, list[Trace]] = {},
) -> Iterator[Replicate]:
    """Trial number i is replicate i // P of point i % P, and depends on nothing but its number.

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
                outcome = _on_observations(plan, observations(plan), spec.burn_in, report, sketch)
            else:
                if latest is None or latest[0] != (replicate, point.truth):
                    latest = (replicate, point.truth), *_true_run(spec, point, replicate, report)
                _, twin, truth = latest
                if isinstance(truth, InputError):
                    outcome = _failed(str(truth))
                else:
                    outcome = _on_twin(point, replicate, twin, truth, report, sketch)
                    outcome.drawn = truth.drawn
                    outcome.step_errors = diagnosed(twin, truth, point.system)
        yield outcome


def _true_run(
    spec: ExperimentSpec, point: Point, replicate: int, report: Callable[[float], None]
) -> tuple[Twin, TrueRun | InputError]:
    """A truth that blows up fails the experiment; if it is swept, only its own point."""
    assert point.truth
    twin, seed = Twin(spec, point.truth), np.random.SeedSequence([spec.seed, replicate, 1])
    try:
        return twin, run_truth(twin, seed, lambda _: report(0))
    except InputError as error:
        if not any(path.split(".")[0] == "truth" for path in point.sweep):
            raise
        return twin, error


def _failed(message: str, step: int | None = None) -> Replicate:
    finding = Finding(code="diverged", message=message)
    return Replicate(diverged=True, diverged_step=step, findings=[finding])


def _seeded(system: SystemSpec, replicate: int) -> SystemSpec:
    """Replicate 0 keeps the seed, so that it is what a stream of the same system gives."""
    fresh = np.random.SeedSequence([system.seed, replicate, 2]).generate_state(1)[0]
    return system.model_copy(update={"seed": int(fresh)}) if replicate else system


def _on_observations(
    plan: Plan,
    rows: Observations,
    burn_in: int,
    report: Callable[[float], None],
    sketch: list[Trace] | None,
) -> Replicate:
    rows = rows[rows.canonical_order()]
    last = max(int(rows.step.max(initial=0)), 1)
    stretches = [rows[part] for part in _stretches(plan, rows.step, burn_in)]
    method = resume(plan)
    sketcher = None if sketch is None else Sketcher(sketch, method, rows.step)
    return _assimilate(method, stretches, burn_in, None, lambda step: report(step / last), sketcher)


def _on_twin(
    point: Point,
    replicate: int,
    twin: Twin,
    truth: TrueRun,
    report: Callable[[float], None],
    sketch: list[Trace] | None,
) -> Replicate:
    system, experiment = _seeded(point.system, replicate), twin.experiment
    plan = Plan(with_mean(system, 0.0))
    rng = np.random.default_rng([experiment.seed, replicate, 3])
    plan = Plan(with_mean(system, perturbed_start(twin, truth, plan, rng)))
    method, burn_in = resume(plan), experiment.burn_in
    if isinstance(method, Variational) and method.history:
        try:
            method.history.load(sampled_history(twin, point.system, lambda: report(0)))
        except BlowUp as blow_up:
            return _failed(str(blow_up), blow_up.step)
    parts = _stretches(plan, truth.observed_steps, burn_in)
    stretches = (observations_of(twin, truth, plan, part) for part in parts)
    scorer = Scorer(truth.path[:, twin.variables_of(plan)], burn_in, twin.truth.steps)
    steps = truth.observed_steps
    sketcher = None if sketch is None else Sketcher(sketch, method, steps, twin, truth)
    return _assimilate(
        method, stretches, burn_in, scorer, lambda step: report(step / twin.steps), sketcher
    )


def _stretches(plan: Plan, steps: Ints, burn_in: int) -> list[slice]:
    """Whole cycles, few enough at a time to record. The burn-in ends between two stretches."""
    starts = runs(plan.spec.method.cycle_of(steps))[:-1]
    first = steps[starts]
    group = first // max(_STRETCH_VALUES // plan.size, 1) * 2 + (first > burn_in)
    cuts = np.append(starts, len(steps))[runs(group)]
    return [slice(start, stop) for start, stop in pairwise(cuts.tolist())]


def _assimilate(
    method: Method,
    stretches: Iterable[Observations],
    burn_in: int,
    scorer: Scorer | None,
    progress: Progress,
    sketcher: Sketcher | None,
) -> Replicate:
    plan, roles = method.system.plan, get_args(Role) if scorer else ()
    sums, log_likelihood, findings = Sums.empty(), 0.0, dict[str, Finding]()
    windows: WindowSummary | None = None
    onlooker = sketcher.onlooker if sketcher else None
    if sketcher:
        roles = roles or ("analysis",)
    try:
        for rows in stretches:
            record = cycle(method, rows, roles, progress, onlooker)
            scored = (rows.step > burn_in) | (burn_in == 0)
            sums = sums.plus(
                rows.where(scored), record.fits.where(scored), plan.spec.method.cycle_of
            )
            log_likelihood += record.log_likelihood if scored.all() else 0
            findings |= {finding.code: finding for finding in record.findings}
            counted = [window for window in record.windows if window.last > burn_in or not burn_in]
            windows = summarise([windows, *counted])
            if scorer:
                scorer.add(record)
            if sketcher:
                sketcher.add(record, rows)
        if sketcher:
            sketcher.add_posterior()
        estimates = estimates_in(plan, *method.belief.moments(Report(method.system)))
        found = [*findings.values(), *consistency_findings(plan, sums), *confounding(method.belief)]
        if scorer and method.belief.step < scorer.final_step:
            record = Record(np.empty(0, dtype=np.int8), roles, progress)
            method.coast(scorer.final_step, record)
            record.note("between", method.belief)
            scorer.add(record)
            if sketcher:
                sketcher.add(record)
    except BlowUp as blow_up:
        return _failed(str(blow_up), blow_up.step)
    finally:
        if sketcher:
            sketcher.finish()

    statistics, scores = sums.statistics(), scorer.scores() if scorer else Scores()
    scores.innovation_rms, scores.chi2_ratio = statistics.innovation_rms, statistics.chi2_ratio
    scores.log_likelihood = number(log_likelihood)
    lost = scorer.lost_at(statistics.chi2_ratio or 0, plan.spec.method) if scorer else None
    if lost is not None:
        remedy = "Add inflation, members, localisation or model_error"
        if isinstance(method, Variational):
            remedy = "Widen method.background, shorten or grow the window, allow for model error"
        message = (
            f"The run lost the truth at step {lost}: its error stayed above three times its "
            f"spread. {remedy}, or estimate a bias."
        )
        found.insert(0, Finding(code="diverged", message=message))
    return Replicate(
        diverged=lost is not None,
        diverged_step=lost,
        scores=scores,
        estimates=estimates,
        windows=windows,
        findings=found + (windows.findings() if windows else []),
    )
