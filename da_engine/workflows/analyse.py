"""One cycle with a model that runs elsewhere.

The client's forecast becomes the members, and a model that does nothing takes one step. So biases,
noise and every filter act as they do with a model of our own; a step is a cycle.
"""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.methods.base import Method
from da_engine.methods.record import Progress, Record
from da_engine.models.base import Drive, Model
from da_engine.numerics.moments import sample_moments
from da_engine.numerics.threads import mapped
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.results.checkpoint import Checkpoint
from da_engine.results.findings.analyses import ensemble_findings
from da_engine.spec.methods import VariationalSpec
from da_engine.state.beliefs import Ensemble, Gaussian
from da_engine.workflows.curves import Curves, sketch_curves
from da_engine.workflows.cycling import checkpoint_of, cycle, resume


class AlreadyRun(Model):
    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        return steps


@dataclass(frozen=True)
class ExternalCycle:
    members: Floats
    """(K, n) to restart from: without any output bias, and NaN for the members left out."""
    parameters: dict[str, Floats]
    """The value that each member should run with next."""
    left_out: Ints
    record: Record
    checkpoint: Checkpoint
    curves: Curves


def analyse_forecast(
    plan: Plan,
    checkpoint: Checkpoint | None,
    forecast: Floats,
    observations: Observations,
    predicted: Floats | None = None,
    progress: Progress = lambda step: None,
) -> ExternalCycle:
    """Analyse `forecast` (K, n) in place. `predicted` (K, q) holds the client's own predictions."""
    predicted = np.empty((len(forecast), 0)) if predicted is None else predicted
    if isinstance(plan.spec.method, VariationalSpec):
        _check_single(forecast, predicted)
        done = _analyse_single(plan, checkpoint, forecast, observations, progress)
    else:
        done = _analyse_ensemble(plan, checkpoint, forecast, observations, predicted, progress)
    if (dry := plan.layout.dry) is not None:  # noise and biases know no land
        for member in np.setdiff1d(np.arange(len(forecast)), done.left_out):
            done.members[member, dry] = 0
    return done


def _analyse_ensemble(
    plan: Plan,
    checkpoint: Checkpoint | None,
    forecast: Floats,
    observations: Observations,
    predicted: Floats,
    progress: Progress,
) -> ExternalCycle:
    """Analyse members. Between cycles, only their columns after the variables are held."""
    count, n = forecast.shape
    sound = np.array(list(mapped(lambda member: np.isfinite(member).all(), forecast)))
    _check_members(plan, forecast, sound)
    if predicted.size:
        predicted = _of_usable_rows(plan, observations, predicted)
        sound &= np.isfinite(predicted).all(axis=1)
        if sound.sum() < 2:
            raise InputError(
                "observations",
                f"{sound.sum()} of the {count} members have a finite forecast and a number in "
                "every `predicted`, and an analysis needs 2; leave out the rows with nulls",
            )

    method = resume(plan, checkpoint, AlreadyRun())
    belief = method.belief
    assert isinstance(belief, Ensemble)
    carried = belief.members
    if sound.all() and carried.shape[1] + predicted.shape[1] == 0:
        belief.members = forecast
    else:
        parts = (forecast, carried, predicted)
        belief.members = np.hstack(parts if sound.all() else [part[sound] for part in parts])

    record = _take_cycle(method, observations, progress)
    columns = {term: term.block.start for term in plan.model_parameters if term.block}
    if checkpoint is None and columns:
        # The members have yet to run with the values drawn here, so an update is sampling noise,
        # unless a sensor reads the value itself.
        for term, column in columns.items():
            if not plan.sensors.formulas.reads_parameter(term.slot):
                belief.members[:, column] = carried[sound, column - n]
        record.amend("analysis", belief)
    left_out, curves = np.flatnonzero(~sound), sketch_curves(method, record.track("analysis"))
    record.findings += ensemble_findings(record.fits, left_out) + method.findings()

    if belief.members is not forecast:
        forecast[sound], forecast[~sound] = belief.members[:, :n], np.nan
        carried[sound] = belief.members[:, n : plan.size]
        # A member that failed may owe it to its parameters, so it starts again from the mean.
        carried[~sound] = carried[sound].mean(axis=0)
    belief.members = carried
    parameters = {term.name: term.natural(carried[:, at - n]) for term, at in columns.items()}
    return ExternalCycle(forecast, parameters, left_out, record, checkpoint_of(method), curves)


def _analyse_single(
    plan: Plan,
    checkpoint: Checkpoint | None,
    forecast: Floats,
    observations: Observations,
    progress: Progress,
) -> ExternalCycle:
    """Analyse one forecast. Between cycles, only the means of the estimates are held."""
    method, n = resume(plan, checkpoint, AlreadyRun()), plan.n
    assert isinstance(method.belief, Gaussian)
    held = method.belief.mean if checkpoint else method.belief.mean[:, n:]
    method.belief.mean = np.hstack([forecast, held])
    record = _take_cycle(method, observations, progress)
    belief = method.belief
    record.findings += method.findings()
    forecast[:], curves = belief.mean[:, :n], sketch_curves(method, record.track("analysis"))
    parameters = {term.name: term.natural(belief.mean[0, term.block]) for term in plan.estimated}
    belief.mean, belief.root = belief.mean[:, n:], None
    return ExternalCycle(
        forecast, parameters, np.empty(0, dtype=np.int64), record, checkpoint_of(method), curves
    )


def _take_cycle(method: Method, observations: Observations, progress: Progress) -> Record:
    step = method.belief.step + 1
    record = cycle(method, observations.at_step(step), progress=progress)
    if method.belief.step < step:
        # Nothing to assimilate, but the cycle still counts and its bias is still due.
        method.run_to(step, record)
        method.belief.disturb(method.system.plan.analysis_noise)
        method.system.constrain(method.belief.states)
        record.note("analysis", method.belief)
    return record


def _check_single(forecast: Floats, predicted: Floats) -> None:
    if len(forecast) != 1:
        raise InputError(
            "forecast",
            f"has {len(forecast)} members, and 3dvar analyses one forecast; send their mean, or "
            "use etkf or letkf",
        )
    if not np.isfinite(forecast).all():
        raise InputError("forecast", f"is not finite at variable {np.isfinite(forecast).argmin()}")
    if predicted.size:
        raise InputError(
            "observations",
            "3dvar cannot use predicted, which has no derivative; give a sensor, index or location",
        )


def _of_usable_rows(plan: Plan, rows: Observations, predicted: Floats) -> Floats:
    """Zero the predictions of unusable observations, whose nulls must cost no member."""
    usable = screen(plan, rows.at_step(1), 0) == Verdict.USED
    return np.where(np.isin(np.arange(predicted.shape[1]), rows.predicted[usable]), predicted, 0)


def _check_members(plan: Plan, forecast: Floats, sound: Mask) -> None:
    if sound.sum() < 2:
        raise InputError(
            "forecast",
            f"{sound.sum()} of its {len(sound)} members are finite, and an analysis needs 2",
        )
    first, *others = np.flatnonzero(sound)
    has_bias = any(bias.block and bias.spec.enters != "sensor" for bias in plan.biases)
    gains_spread = has_bias or plan.spec.model_error
    if not gains_spread and all((forecast[k] == forecast[first]).all() for k in others):
        raise InputError(
            "forecast",
            "the ensemble has no spread: all members are the same, so no observation can move "
            "them. Perturb the members",
        )


def moments_of(members: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of the finite members, taken before an analysis overwrites them."""
    if len(members) > 1:
        mean, variance = sample_moments(members)
        if np.isfinite(mean).all():
            return mean, variance
        sound = [k for k, member in enumerate(members) if np.isfinite(member).all()]
        if len(sound) > 1:
            return sample_moments(members[sound])
    return members[0].copy(), np.full(members.shape[1], np.nan)
