"""Running a truth, and observing it."""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp, InputError
from da_engine.covariances.covariance import Noise
from da_engine.geometry import places
from da_engine.methods.record import Progress
from da_engine.plan.observations import Observations
from da_engine.plan.twin import Twin
from da_engine.state.observed import Observed
from da_engine.state.operator import ObservationOperator
from da_engine.state.system import System
from da_engine.state.views import Output

_LONGEST_STRETCH = 1000
"""Steps of the truth's model between two chances to cancel."""


@dataclass(frozen=True)
class TrueRun:
    start: Floats
    """The model's own state at step 0: without any output bias."""
    path: Floats
    """(steps + 1, n) as it is scored."""
    observed_steps: Ints
    values: Floats
    """(observed steps, sensors), with their errors."""
    drawn: dict[str, float]
    """The parameters of `truth.draw`, at the last observed step."""


def run_truth(twin: Twin, seed: np.random.SeedSequence, progress: Progress) -> TrueRun:
    plan, truth, substeps = twin.plan, twin.truth, twin.substeps
    system, m = System(plan), len(plan.sensors)
    rng, observer = map(np.random.default_rng, seed.spawn(2))
    rows = Observations.of(m, places.dimensions(plan.layout), sensor=np.arange(m))
    # With these stand-in values, a reading that has no logarithm comes out as not finite.
    sensors = Observed(
        ObservationOperator(system, rows), 0, rows.sensor, np.full(m, -np.inf), np.zeros(m)
    )
    output, z = Output(system), plan.prior_mean[None].copy()

    def disturb(noise: Noise) -> None:
        if noise:
            noise.add(z, rng.standard_normal((1, noise.rank)))
            system.constrain(z)

    def advance(first: int, last: int) -> None:
        stretch = 1 if plan.step_noise else _LONGEST_STRETCH
        for substep in range(first * substeps, last * substeps, stretch):
            system.advance(z, substep, min(stretch, last * substeps - substep))
            disturb(plan.step_noise)
            progress(substep // substeps)

    observed_steps = np.arange(truth.observe_every, truth.steps + 1, truth.observe_every)
    path, values = np.empty((twin.steps + 1, plan.n)), np.empty((len(observed_steps), m))
    disturb(plan.prior)
    try:
        with np.errstate(all="ignore"):
            advance(-truth.spin_up, 0)
            start, path[0] = z[0, : plan.n].copy(), output.apply(z, 0)
            for step in range(1, twin.steps + 1):
                advance(step - 1, step)
                if step % truth.observe_every == 0 and step <= truth.steps:
                    disturb(plan.analysis_noise)
                    values[step // truth.observe_every - 1] = sensors.apply(z, step * substeps)
                path[step] = output.apply(z, step * substeps)
                if step == observed_steps[-1]:
                    drawn = {t.name: t.natural(z[:, t.block]).item() for t in plan.estimated}
    except BlowUp as blow_up:
        step = -(-blow_up.step // substeps)
        when = f"at step {step}" if step > 0 else f"at step {step + truth.spin_up} of its spin-up"
        raise InputError(
            "truth", f"it stopped being finite {when}; try a smaller dt or another initial state"
        ) from None
    _check_readings(twin, observed_steps, values)
    for group in plan.sensors.groups:
        values[:, group.numbers] += group.error.sample(observer, len(values))
    values[:, plan.sensors.is_log] = np.exp(values[:, plan.sensors.is_log])
    return TrueRun(start, path, observed_steps, values, drawn)


def _check_readings(twin: Twin, steps: Ints, values: Floats) -> None:
    if len(faults := np.argwhere(~np.isfinite(values))):
        row, number = faults[0]
        sensors = twin.plan.sensors
        why = "positive, as its log transform needs" if sensors.is_log[number] else "finite"
        raise InputError(
            "truth",
            f"at step {steps[row]} the sensor {sensors.names[number]!r} reads a value that is not "
            f"{why}; change the sensor or the truth",
        )
