"""How a truth is to be made, and how a run's variables and sensors match its own."""

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.spec.experiment import ExperimentSpec, TrueBias, Truth
from da_engine.spec.methods import FreeRun
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Prior
from da_engine.spec.unknowns import Bias, Estimate

MAX_TRUTH_VALUES = 250_000_000
_TRUTH_FIELDS = {
    "prior.mean": "truth.initial",
    "prior.variance": "truth.initial_variance",
    "model_error": "truth.model_error",
    "estimate": "truth.draw",
}


class Twin:
    """The plan of a truth: one draw from a system with known biases, whose prior is its start."""

    def __init__(self, experiment: ExperimentSpec, truth: Truth) -> None:
        self.experiment, self.truth = experiment, truth
        model = truth.model or experiment.model
        if isinstance(model, External):
            field = "truth.model.kind" if truth.model else "model.kind"
            raise InputError(field, "an experiment has to run its model; use a stream")
        if not experiment.sensors:
            raise InputError("sensors", "a truth is observed by the experiment's own; list some")
        if experiment.burn_in >= (last := truth.steps - truth.steps % truth.observe_every):
            raise InputError("burn_in", f"must be below the last observed step, which is {last}")
        if experiment.step_error_lags and truth.steps < experiment.step_error_lags + 2:
            raise InputError("step_error_lags", f"is too many for the truth's {truth.steps} steps")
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
        both_named = plan.spec.model.variable_names and self.plan.spec.model.variable_names
        if plan.n == self.plan.n and not both_named:
            return slice(None)
        for name in plan.variables:
            if name not in self.plan.variables:
                reason = unknown_name("variable", name, self.plan.variables)
                raise InputError("model", f"its variables must be among the truth's, but {reason}")
        return np.array([self.plan.variables[name] for name in plan.variables])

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
            bias=[_known(number, bias) for number, bias in enumerate(truth.bias)],
            estimate={
                name: Estimate(**dict(draw), by="augmentation") for name, draw in truth.draw.items()
            },
            method=FreeRun(kind="none"),
        )
        try:
            return Plan(spec)
        except InputError as error:
            raise InputError(self._as_requested(error.field), error.reason) from None

    def _as_requested(self, field: str) -> str:
        """The field of the request that a field of the truth's system came from."""
        if field == "prior.mean" and self.truth.initial is None:
            return field
        if field.startswith("bias."):
            return f"truth.{field.replace('.mean', '.value')}"
        if field.startswith("model.") and self.truth.model:
            return f"truth.{field}"
        for ours, theirs in _TRUTH_FIELDS.items():
            if field.startswith(ours):
                return field.replace(ours, theirs, 1)
        return field


def _known(number: int, bias: TrueBias) -> Bias:
    return Bias(
        name=f"bias {number}",
        enters=bias.enters,
        shape=bias.shape or "per_variable",
        mean=bias.value,
        variance=0,
        period=bias.period,
    )


def with_mean(system: SystemSpec, mean: float | Floats) -> SystemSpec:
    """The system with this prior mean, unless it has one."""
    if system.prior is None or system.prior.mean is not None:
        return system
    prior = system.prior.model_copy(update={"mean": np.asarray(mean).tolist()})
    return system.model_copy(update={"prior": prior})


def check_twin(twin: Twin, system: SystemSpec) -> Plan:
    plan = Plan(with_mean(system, 0.0))
    if system.model.dt != twin.experiment.model.dt:
        raise InputError(
            "model.dt", "must be the experiment's, since steps are shared; change truth.model.dt"
        )
    if not len(plan.sensors):
        raise InputError("sensors", "are needed; for a run that ignores them use the method none")
    for term in plan.regressions:
        raise InputError(
            f"bias.{plan.biases.index(term)}.shape",
            "a truth makes no predictors; give the experiment observations that have them",
        )
    twin.variables_of(plan)
    twin.sensors_of(plan)
    return plan
