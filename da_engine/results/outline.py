"""What a checkpoint's numbers mean, kept with it so that another system cannot misread them.

A stream needs none of this, since its spec is stored beside its checkpoints.
"""

import json
from collections.abc import Iterator
from hashlib import sha256

import numpy as np

from da_engine.core.errors import InputError
from da_engine.core.versions import Format, NewerFormat
from da_engine.plan import Plan
from da_engine.plan.terms import BiasTerm
from da_engine.results.checkpoint import Checkpoint
from da_engine.spec.methods import FourDVar

_FORMAT = Format("checkpoint", 2)
_KEY = "outline"
_LONGEST = 200
"""A longer value is kept as its start and a digest."""


def outlined(checkpoint: Checkpoint, plan: Plan) -> Checkpoint:
    outline = json.dumps({"version": _FORMAT.version, "facts": _facts(plan)})
    return Checkpoint(checkpoint.step, checkpoint.arrays | {_KEY: np.array(outline)})


def check_outline(checkpoint: Checkpoint, plan: Plan) -> None:
    """Refuse the checkpoint of another system, and name the first thing that differs."""
    if _KEY not in checkpoint.arrays:
        raise InputError("checkpoint", f"lacks its array {_KEY!r}; store all of its arrays")
    theirs, ours = _facts_in(checkpoint, plan)
    for name in ours | theirs:
        if theirs.get(name) != ours.get(name):
            raise InputError(
                "checkpoint",
                f"is of another system: {name} was {theirs.get(name, 'absent')}, and is now "
                f"{ours.get(name, 'absent')}. Change it back, or start again from the prior",
            )


def _facts_in(checkpoint: Checkpoint, plan: Plan) -> tuple[dict[str, str], dict[str, str]]:
    """The facts that a checkpoint states, and the same of this plan."""
    text = str(checkpoint.arrays[_KEY])
    if not text.startswith('{"'):
        return _facts_of_version_1(text, checkpoint, plan)
    outline = json.loads(text)
    try:
        _FORMAT.require_readable(outline["version"], "it")
    except NewerFormat as error:
        raise InputError("checkpoint", str(error)) from None
    return outline["facts"], _facts(plan)


def _facts(plan: Plan) -> dict[str, str]:
    """What a system must keep in order to go on. Its variances, for example, may change."""
    facts = {name: json.dumps(value, default=str) for name, value in _meanings(plan)}
    for name, text in facts.items():
        if len(text) > _LONGEST:
            facts[name] = f"{text[:60]}... (digest {sha256(text.encode()).hexdigest()[:16]})"
    return facts


def _meanings(plan: Plan) -> Iterator[tuple[str, object]]:
    spec, method = plan.spec, plan.spec.method
    yield "method.kind", method.kind
    yield "method.members", method.ensemble_size
    yield "model.variables", spec.model.variable_names or plan.n
    yield "the model's grid", [(field.name, field.mesh) for field in plan.layout.fields]
    yield "model.inputs", list(plan.inputs)
    yield "model.dt", spec.model.dt
    first, second = spec.clock.instants(np.arange(2), spec.model.dt).tolist()
    yield "clock.start", spec.clock.time(first)
    yield "the time of step 1 (clock.unit)", spec.clock.time(second)
    yield "the list of estimates", list(plan.estimate_slices)
    for bias in plan.biases:
        yield from _meanings_of(bias, plan)
    for term in plan.estimated:
        ends = term.spec.ends if term.spec.transform == "logit" else ()
        yield f"the transform of {term.name!r}", [term.spec.transform, *ends]
    for axis in plan.axes:
        yield f"the nodes of {axis.term.name!r}", [f"{value:.9g}" for value in axis.values]
    if spec.model_error and spec.model_error.memory:
        yield "model_error.memory.kind", spec.model_error.memory.kind
    if isinstance(method, FourDVar) and method.estimates_errors:
        yield "method.observation_error", method.observation_error
        yield "method.window", method.window
        yield "the list of sensors", plan.sensors.names
    if plan.stations:
        yield "the station of each column", plan.stations.of_column.tolist()
    yield "the size of the augmented state", plan.size


def _meanings_of(bias: BiasTerm, plan: Plan) -> Iterator[tuple[str, object]]:
    spec, name = bias.spec, f"the bias {bias.name!r}"
    yield name, "estimated" if bias.block else "separate" if spec.separate else "known"
    if not (bias.block or spec.separate):
        return  # its value is the spec's, and is not carried
    for option, value in spec.model_dump(include={"enters", "shape", "period"}).items():
        yield f"`{option}` of {name}", value
    if bias.targets is not None and spec.shape != "uniform":
        yield f"the sensors of {name}", [plan.sensors.names[k] for k in bias.targets]


def _facts_of_version_1(
    text: str, checkpoint: Checkpoint, plan: Plan
) -> tuple[dict[str, str], dict[str, str]]:
    """Version 1 has only kinds and sizes. Its arrays show whether a bias was separate."""
    method = plan.spec.method
    sizes = {
        "method": method.kind,
        "members": method.ensemble_size,
        "copies": plan.copies,
        "variables": plan.n,
        "columns": plan.size,
        "inputs": list(plan.inputs),
        "estimates": list(plan.estimate_slices),
    }
    was, now = "bias_updated" in checkpoint.arrays, any(b.spec.separate for b in plan.biases)
    theirs, ours = (
        {"its outline": outline, "a separate bias": "present" if is_separate else "absent"}
        for outline, is_separate in ((text, was), (str(sizes), now))
    )
    return theirs, ours
