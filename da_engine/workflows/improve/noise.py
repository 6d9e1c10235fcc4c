"""The moves that change how much a system doubts: noise levels, inflation and memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.uncertainty import ExponentialMemory, Uncertainty
from da_engine.workflows.improve.move import Amounts, Move, Settings, shown, tidy
from da_engine.workflows.improve.scales import Scales

_MOST_TUNED_APART = 4
_ALL = "all"
"""The amount that scales every variance: it moves the spread, and leaves the mean nearly alone."""


@dataclass(frozen=True)
class _Level:
    """A setting that an amount scales."""

    amount: str
    path: str
    label: str
    value: Any
    is_variance: bool = True
    floor: float = 0.0
    """What is scaled is the excess over this."""

    def scaled(self, factor: float) -> Any:
        if self.path.endswith("covariance"):
            # Rounding each entry could leave the matrix indefinite.
            return (np.array(self.value) * tidy(factor)).tolist()
        if self.floor:
            return round(self.floor + tidy((self.value - self.floor) * factor), 9)
        return tidy(np.array(self.value) * factor)


def noise_moves(plan: Plan, rows: Observations, scales: Scales, interval: int) -> Iterator[Move]:
    if levels := list(_levels(plan, rows)):
        yield _rescaling(levels)
    error = plan.spec.model_error
    if not (error and (np.any(error.variance) or np.any(error.covariance))):
        yield _model_error(scales, interval)
    if hasattr(plan.spec.method, "inflation") and plan.inflation_factor == 1:
        is_needed = plan.spec.method.has_ensemble or not plan.is_linear
        if is_needed and not plan.adapts_inflation:
            yield Move(_inflation, [{"excess": 0.02}, {"excess": 0.1}])


def memory_moves(plan: Plan, interval: int) -> Iterator[Move]:
    error = plan.spec.model_error
    if error is None or error.every != "step" or not np.any(error.variance):
        return
    if error.memory:
        yield Move(lambda _: ("Take the model error's memory away.", {"model_error.memory": None}))
        return

    def make(amounts: Amounts) -> tuple[str, Settings]:
        timescale = tidy(amounts["timescale"] * interval)
        variance = tidy(np.array(error.variance) * amounts["variance"])
        memory = {"kind": "exponential", "timescale": timescale}
        words = (
            f"Give the model error a memory of {timescale:g} step(s), and the variance "
            f"{shown(variance)}."
        )
        return words, {"model_error.memory": memory, "model_error.variance": variance}

    # Errors that persist add up, so each must be smaller to do the same harm.
    starts = [{"timescale": 1, "variance": 1 / interval}]
    yield Move(make, [*starts, {"timescale": 5, "variance": 0.1 / interval}])


def _rescaling(levels: list[_Level]) -> Move:
    def make(amounts: Amounts) -> tuple[str, Settings]:
        settings, parts = {}, []
        for level in levels:
            factor = amounts[level.amount] * (amounts.get(_ALL, 1) if level.is_variance else 1)
            if tidy(factor) != 1:
                settings[level.path] = new = level.scaled(factor)
                if np.ndim(new):
                    parts.append(f"{level.label} times {tidy(factor):g}")
                else:
                    parts.append(f"{level.label} from {shown(level.value)} to {new:g}")
        if len(parts) > 6:
            parts[5:] = [f"and {len(parts) - 5} more"]
        return f"Change the noise levels: {'; '.join(parts)}.", settings

    names = [level.amount for level in levels]
    has_several = len({level.amount for level in levels if level.is_variance}) > 1
    return Move(make, [dict.fromkeys([_ALL] * has_several + names, 1.0)])


def _levels(plan: Plan, rows: Observations) -> Iterator[_Level]:
    spec = plan.spec
    if spec.model_error:
        yield from _variance(spec.model_error, "model_error", "model_error", "the model error's")
        if isinstance(memory := spec.model_error.memory, ExponentialMemory) and memory.timescale:
            path = "model_error.memory.timescale"
            if path not in spec.estimate:
                yield _Level(path, path, "the memory's timescale", memory.timescale, False)
    # A sensor's variance has no effect on rows that bring their own.
    variances = np.append(plan.sensors.variance, np.full(len(plan.inputs) + 1, np.nan))
    is_used = np.bincount(rows.sensor[rows.variance == variances[rows.sensor]], minlength=1) > 0
    for entry, (sensor, group) in enumerate(zip(spec.sensors, plan.sensors.groups, strict=True)):
        if is_used[group.numbers].any():
            names, path = plan.sensors.names[group.numbers], f"sensors.{entry}"
            whose = f"sensor {names[0]}'s" if len(names) == 1 else f"the {len(names)} sensors'"
            amount = path if len(spec.sensors) <= _MOST_TUNED_APART else "sensors"
            yield from _variance(sensor, amount, path, whose)
    for entry, bias in enumerate(spec.bias):
        path = f"bias.{entry}"
        # A term that fades has one size, which its prior and its noise state together.
        noise = path if bias.persistence < 1 else f"{path}.noise"
        yield from _variance(bias, path, path, f"the bias {bias.name}'s")
        if np.any(bias.noise_variance):
            label = f"the bias {bias.name}'s noise variance"
            yield _Level(noise, f"{path}.noise_variance", label, bias.noise_variance)
    for name, estimate in spec.estimate.items():
        if estimate.noise_variance:
            path = f"estimate.{name}.noise_variance"
            yield _Level(path, path, f"the noise variance of {name}", estimate.noise_variance)
    if plan.inflation_factor > 1 and not plan.adapts_inflation:
        path = "method.inflation.factor"
        yield _Level(path, path, "the inflation", plan.inflation_factor, False, 1.0)


def _variance(holder: Uncertainty, amount: str, path: str, whose: str) -> Iterator[_Level]:
    for field in ("variance", "covariance"):
        if np.any(value := getattr(holder, field)):
            yield _Level(amount, f"{path}.{field}", f"{whose} {field}", value)


def _model_error(scales: Scales, interval: int) -> Move:
    def make(amounts: Amounts) -> tuple[str, Settings]:
        variance = tidy(scales.variables * amounts["variance"] / interval)
        words = f"Allow for random model error, of variance {shown(variance)} a step."
        return words, {"model_error": {"variance": variance}}

    return Move(make, [{"variance": 0.003}, {"variance": 0.1}])


def _inflation(amounts: Amounts) -> tuple[str, Settings]:
    factor = round(1 + tidy(amounts["excess"]), 9)
    words = f"Inflate the spread by {factor:g} after each analysis."
    return words, {"method.inflation.factor": factor}
