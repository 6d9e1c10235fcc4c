"""Running a truth, and observing it."""

from dataclasses import dataclass

import numpy as np

from da_engine import places
from da_engine.arrays import Floats, Ints
from da_engine.covariance import Noise
from da_engine.errors import BlowUp, InputError
from da_engine.experiments.twin import Twin
from da_engine.network import Network
from da_engine.observations import Observations
from da_engine.observed import Observed
from da_engine.record import Progress
from da_engine.system import System
from da_engine.views import Output


@dataclass(frozen=True)
class TrueRun:
    start: Floats
    """The model's own state at step 0: without any output bias."""
    path: Floats
    """(steps + 1, n) as it is scored."""
    observed_steps: Ints
    values: Floats
    """(observed steps, sensors), with their errors."""


def run_truth(twin: Twin, seed: np.random.SeedSequence, progress: Progress) -> TrueRun:
    plan, truth, substeps = twin.plan, twin.truth, twin.substeps
    system, m = System(plan), len(plan.sensors)
    rng, observer = map(np.random.default_rng, seed.spawn(2))
    rows = Observations.of(m, places.dimensions(plan.layout), sensor=np.arange(m))
    sensors = Observed(Network(system, rows), 0, rows.sensor, np.full(m, np.log(1e-9)), np.zeros(m))
    z = plan.prior_mean[None].copy()

    def disturb(noise: Noise) -> None:
        if noise:
            noise.add(z, rng.standard_normal((1, noise.rank)))
            system.constrain(z)

    def advance(step: int) -> None:
        for substep in range(step * substeps, (step + 1) * substeps):
            system.advance(z, substep, 1)
            disturb(plan.step_noise)
        progress(step)

    observed_steps = np.arange(truth.observe_every, truth.steps + 1, truth.observe_every)
    path, values = np.empty((twin.steps + 1, plan.n)), np.empty((len(observed_steps), m))
    disturb(plan.prior)
    try:
        with np.errstate(all="ignore"):
            for step in range(-truth.spin_up, 0):
                advance(step)
            start, path[0] = z[0, : plan.n].copy(), Output(system).apply(z, 0)
            for step in range(1, twin.steps + 1):
                advance(step - 1)
                if step % truth.observe_every == 0 and step <= truth.steps:
                    disturb(plan.analysis_noise)
                    values[step // truth.observe_every - 1] = sensors.apply(z, step * substeps)
                path[step] = Output(system).apply(z, step * substeps)
    except BlowUp as blow_up:
        raise InputError(
            "truth",
            f"it stopped being finite at step {blow_up.step // substeps}; try a smaller dt or "
            "another initial state",
        ) from None
    for group in plan.sensors.groups:
        values[:, group.numbers] += group.error.sample(observer, len(values))
    values[:, plan.sensors.is_log] = np.exp(values[:, plan.sensors.is_log])
    return TrueRun(start, path, observed_steps, values)
