"""How a truth is to be made, and how a run's variables and sensors match its own."""

import numpy as np

from da_engine.arrays import Floats, Ints
from da_engine.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.spec.experiment import ExperimentSpec, Truth
from da_engine.spec.methods import FreeRun
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Prior
from da_engine.spec.unknowns import Bias

MAX_TRUTH_VALUES = 250_000_000
_TRUTH_FIELDS = {
    "prior.mean": "truth.initial",
    "prior.variance": "truth.initial_variance",
    "model_error": "truth.model_error",
    "estimate": "truth.draw",
    "bias": "truth.bias",
}


class Twin:
    """The truth is one draw from a system whose biases are known and whose prior is its start."""

    def __init__(self, experiment: ExperimentSpec, truth: Truth) -> None:
        self.experiment, self.truth = experiment, truth
        model = truth.model or experiment.model
        if isinstance(model, External):
            raise InputError("model.kind", "an experiment has to run its model; use a stream")
        if not experiment.sensors:
            raise InputError("sensors", "a truth is observed by the experiment's own; list some")
        if experiment.burn_in >= truth.steps - truth.steps % truth.observe_every:
            raise InputError("burn_in", "leaves no observed step to score")
        ratio = experiment.model.dt / model.dt
        self.substeps = round(min(ratio, 1e6))
        if abs(ratio - self.substeps) > 1e-9 * ratio:
            raise InputError("truth.model.dt", f"must divide model.dt, {experiment.model.dt:g}")
        self.steps = truth.steps + experiment.forecast_steps
        self.plan = self._plan()
        if self.steps * (self.plan.n + len(self.plan.sensors)) > MAX_TRUTH_VALUES:
            raise InputError("truth.steps", f"would store over {MAX_TRUTH_VALUES:,} values")

    def variables_of(self, plan: Plan) -> Ints | slice:
        """Where a run's variables stand among the truth's."""
        if plan.n == self.plan.n and not all(
            p.spec.model.variable_names for p in (plan, self.plan)
        ):
            return slice(None)
        return np.array([self.plan.variables.index(name, "model") for name in plan.variables])

    def sensors_of(self, plan: Plan) -> Ints:
        """Where a run's sensors stand among the truth's."""
        known = self.plan.sensors.numbers
        for name in plan.sensors.names:
            if name not in known:
                reason = unknown_name("sensor", name, known)
                raise InputError("sensors", f"must be among the experiment's own, but {reason}")
        return np.array([known[name] for name in plan.sensors.names], dtype=np.int64)

    def _plan(self) -> Plan:
        experiment, truth = self.experiment, self.truth
        model = truth.model or experiment.model
        initial = truth.initial
        if initial is None and (usual := model.usual_start()) is not None:
            initial = usual.tolist()
        if initial is None and experiment.prior:
            initial = experiment.prior.mean
        if initial is None:
            raise InputError("truth.initial", "is required, as this model has no usual start")
        spec = SystemSpec(
            model=model,
            clock=experiment.clock,
            prior=Prior(mean=initial, variance=truth.initial_variance),
            model_error=truth.model_error,
            sensors=experiment.sensors,
            bias=[
                Bias(name=f"bias {number}", enters=bias.enters, mean=bias.value, variance=0)
                for number, bias in enumerate(truth.bias)
            ],
            estimate=truth.draw,
            method=FreeRun(kind="none"),
        )
        try:
            return Plan(spec)
        except InputError as error:
            field = error.field.replace(".mean", ".value") if "bias" in error.field else error.field
            for ours, theirs in _TRUTH_FIELDS.items():
                if field.startswith(ours):
                    field = field.replace(ours, theirs, 1)
            raise InputError(field, error.reason) from None


def with_mean(system: SystemSpec, mean: float | Floats) -> SystemSpec:
    """The system with this prior mean, unless it has one."""
    if system.prior is None or system.prior.mean is not None:
        return system
    prior = system.prior.model_copy(update={"mean": np.asarray(mean).tolist()})
    return system.model_copy(update={"prior": prior})


def check_twin(twin: Twin, system: SystemSpec) -> None:
    plan = Plan(with_mean(system, 0.0))
    if system.model.dt != twin.experiment.model.dt:
        raise InputError(
            "model.dt", "must be the experiment's, since steps are shared; change truth.model.dt"
        )
    if not len(plan.sensors):
        raise InputError("sensors", "are needed; for a run that ignores them use the method none")
    twin.variables_of(plan)
    twin.sensors_of(plan)
