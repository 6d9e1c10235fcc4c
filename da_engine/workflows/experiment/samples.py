"""What a run is given of a truth: a background, observations, and perhaps a sample of others."""

from collections.abc import Callable

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.seeds import Use, seed_for
from da_engine.geometry import places
from da_engine.methods.variational.method import Variational
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.twin import Twin, with_mean
from da_engine.results.checkpoint import Arrays
from da_engine.spec.methods import FourDVar
from da_engine.spec.system import SystemSpec
from da_engine.state.observed import by_step
from da_engine.workflows.cycling import resume
from da_engine.workflows.experiment.truth import TrueRun, run_truth

_USUAL_SAMPLES = 1000
_latest_samples: dict[str, Arrays] = {}
"""Every replicate of a point starts from the same sample, and a worker sees many in a row."""
_REMEMBERED = 16


def perturbed_start(twin: Twin, truth: TrueRun, plan: Plan, rng: np.random.Generator) -> Floats:
    """(n,) the true start plus a draw from the plan's prior."""
    return np.asarray(
        truth.start[twin.variables_of(plan)] + plan.prior.sources[0][1].sample(rng, 1)[0]
    )


def observations_of(twin: Twin, truth: TrueRun, plan: Plan, part: slice) -> Observations:
    """The truth's observations by the plan's sensors, at the observed steps in `part`."""
    sensors = twin.sensors_of(plan)
    steps, m = truth.observed_steps[part], len(sensors)
    return Observations.of(
        len(steps) * m,
        places.dimensions(plan.layout),
        step=steps.repeat(m),
        time=np.zeros(1),
        sensor=np.tile(np.arange(m), len(steps)),
        value=truth.values[part][:, sensors].ravel(),
        variance=np.tile(plan.sensors.variance, len(steps)),
    )


def sampled_history(twin: Twin, system: SystemSpec, heartbeat: Callable[[], None]) -> Arrays:
    """The innovations of the first window of other truths, for an estimated R* to start from."""
    shared = twin.experiment.model_dump_json(exclude={"runs", "sweep", "replicates"})
    key = shared + twin.truth.model_dump_json() + system.model_dump_json()
    if key not in _latest_samples:
        if len(_latest_samples) == _REMEMBERED:
            del _latest_samples[next(iter(_latest_samples))]
        _latest_samples[key] = _sample(twin, system, heartbeat)
    return _latest_samples[key]


def _sample(twin: Twin, system: SystemSpec, heartbeat: Callable[[], None]) -> Arrays:
    spec, plan = system.method, Plan(with_mean(system, 0.0))
    method = resume(plan)
    assert isinstance(spec, FourDVar)
    assert isinstance(method, Variational)
    assert method.history
    steps = min(spec.window, twin.truth.steps)
    if steps < twin.truth.observe_every:
        return method.history.save()
    experiment = twin.experiment.model_copy(update={"burn_in": 0, "forecast_steps": 0})
    short = Twin(experiment, twin.truth.model_copy(update={"steps": steps}))
    rng = np.random.default_rng(seed_for(Use.SAMPLE_BACKGROUNDS, experiment.seed, 0))
    background = plan.prior_mean[None].copy()
    for number in range(_USUAL_SAMPLES if spec.twin_samples is None else spec.twin_samples):
        seed = seed_for(Use.SAMPLE_TRUTH, experiment.seed, number)
        truth = run_truth(short, seed, lambda _: heartbeat())
        if system.prior and system.prior.mean is None:
            background[0, : plan.n] = perturbed_start(short, truth, plan, rng)
        rows = observations_of(short, truth, plan, slice(None))
        method.learn(background, list(by_step(method.system, rows, np.arange(len(rows)))))
    return method.history.save()
