"""The moves that change what a system learns: biases, curves and parameters."""

from collections.abc import Iterator
from math import exp

import numpy as np

from da_engine.plan import Plan
from da_engine.spec.learned import Polynomial
from da_engine.workflows.improve.move import (
    MOST_COLUMNS,
    Amounts,
    Move,
    Settings,
    model_entry,
    shown,
    stated,
    tidy,
    with_biases,
)
from da_engine.workflows.improve.regressions import regression_moves
from da_engine.workflows.improve.scales import Peers, Scales

_SIZES = ({"variance": 0.003}, {"variance": 0.1})
"""Of a new term, beside the errors that it is to explain."""
_MOST_PEERS, _MOST_PARAMETERS = 4, 12


def sensor_moves(plan: Plan, scales: Scales, interval: int) -> Iterator[Move]:
    for peers in scales.peers[:_MOST_PEERS]:
        yield from regression_moves(plan, peers)
        shapes = [bias.shape for bias in peers.biases(plan).values() if bias.persistence]
        if "per_variable" not in shapes and 0 < peers.count <= MOST_COLUMNS:
            yield _sensor_bias(plan, peers, "per_variable", interval)
        if "uniform" not in shapes and peers.count != 1:
            yield _sensor_bias(plan, peers, "uniform", interval)


def model_moves(plan: Plan, scales: Scales, interval: int) -> Iterator[Move]:
    shapes = [bias.shape for bias in plan.spec.bias if bias.enters in ("tendency", "state")]
    is_alike = len(scales.variables) == 1
    is_small = plan.n <= MOST_COLUMNS or plan.spec.method.has_ensemble
    if "per_variable" not in shapes and is_small:
        yield _model_bias(plan, scales, "per_variable", interval)
    if "uniform" not in shapes and is_alike and plan.n > 1:
        yield _model_bias(plan, scales, "uniform", interval)
    if not any(isinstance(shape, Polynomial) for shape in shapes):
        if is_alike:
            yield from (_polynomial(plan, scales, degree, True, interval) for degree in (1, 4))
        if 1 < plan.n <= 10:
            yield _polynomial(plan, scales, 2, False, interval)
    estimated = {name.removeprefix("model.parameters.") for name in plan.spec.estimate}
    for name, value in list(plan.spec.model.parameter_values.items())[:_MOST_PARAMETERS]:
        if value and name not in estimated:
            yield _parameter(plan, name, value)


def revising_moves(plan: Plan, interval: int) -> Iterator[Move]:
    """For each bias that the system has: let it drift, or do without it."""
    for entry, bias in enumerate(plan.spec.bias):
        if np.any(bias.variance) and not np.any(bias.noise_variance):
            yield _drift(plan, entry, interval)
        yield _removal(plan, entry)


def _sensor_bias(plan: Plan, peers: Peers, shape: str, interval: int) -> Move:
    whom, fields = peers.words, peers.fields
    what = "one shared bias" if shape == "uniform" else f"a bias{' each' * (peers.count > 1)}"
    name = "common_bias" if shape == "uniform" else "sensor_bias"

    def make(amounts: Amounts) -> tuple[str, Settings]:
        variance = tidy(amounts["variance"] * peers.variance)
        bias = {"name": name, **fields, "shape": shape, "variance": variance}
        words = f"Give {whom} {what}, of variance {variance:g}"
        if "timescale" in amounts:
            steps = tidy(amounts["timescale"] * interval)
            kept = round(1 - tidy(1 - exp(-1 / steps)), 12)
            bias |= {"persistence": kept, "noise_variance": tidy(variance * (1 - kept**2))}
            words += f", which wanders and fades over {steps:g} step(s)"
        return f"{words}.", with_biases(plan, bias)

    return Move(make, [{"variance": 0.3}, *({"variance": 0.1, "timescale": t} for t in (2, 20))])


def _model_bias(plan: Plan, scales: Scales, shape: str, interval: int) -> Move:
    enters, rate = model_entry(plan, interval)
    whom = "all variables alike" if shape == "uniform" else "each variable"

    def make(amounts: Amounts) -> tuple[str, Settings]:
        variance = tidy(amounts["variance"] * rate * scales.variables)
        bias = {"name": "model_bias", "enters": enters, "shape": shape, "variance": variance}
        words = f"Learn a constant bias in the {enters} of {whom} (variance {shown(variance)})."
        return words, with_biases(plan, bias)

    return Move(make, _SIZES)


def _polynomial(plan: Plan, scales: Scales, degree: int, shared: bool, interval: int) -> Move:
    enters, rate = model_entry(plan, interval)
    shape = {"kind": "polynomial", "degree": degree} | ({} if shared else {"shared": False})
    # A standardised variable reaches 2 or 3, and its high powers much more.
    by_power = 4.0 ** -np.maximum(np.arange(degree + 1) - 1, 0)
    sizes = scales.variables if shared else np.broadcast_to(scales.variables, plan.n)
    curve = "a straight line" if degree == 1 else f"a polynomial of degree {degree}"
    whose = "" if plan.n == 1 else ", the same for all" if shared else ", one for each"

    def make(amounts: Amounts) -> tuple[str, Settings]:
        variance = tidy(np.outer(amounts["variance"] * rate * sizes, by_power).ravel())
        bias = {"name": "curve", "enters": enters, "shape": shape, "variance": variance}
        words = f"Learn a correction to each variable's {enters}: {curve} in that variable{whose}."
        return words, with_biases(plan, bias)

    return Move(make, _SIZES)


def _parameter(plan: Plan, name: str, value: float) -> Move:
    def make(amounts: Amounts) -> tuple[str, Settings]:
        prior = {"variance": tidy(amounts["variance"]), "transform": "log"}
        if value < 0:
            prior = {"variance": tidy(amounts["variance"] * value**2)}
        words = f"Estimate the parameter {name}, which is now fixed at {value:g}."
        return words, {"estimate": stated(plan, "estimate", {}) | {name: prior}}

    return Move(make, [{"variance": 0.03}])


def _drift(plan: Plan, entry: int, interval: int) -> Move:
    bias = plan.spec.bias[entry]

    def make(amounts: Amounts) -> tuple[str, Settings]:
        share = amounts["noise"] / (interval if bias.every == "step" else 1)
        noise = tidy(np.array(bias.variance) * share)
        words = f"Let the bias {bias.name} drift, with the noise variance {shown(noise)}."
        return words, {f"bias.{entry}.noise_variance": noise}

    return Move(make, [{"noise": 0.001}, {"noise": 0.03}])


def _removal(plan: Plan, entry: int) -> Move:
    biases = stated(plan, "bias")
    words = f"Do without the bias {biases.pop(entry)['name']}."
    return Move(lambda _: (words, {"bias": biases}))
