"""Starting a method, cycling it through observations, and saving it. Every workflow does this."""

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pkgutil import walk_packages

import numpy as np

from da_engine import methods
from da_engine.core.errors import BlowUp
from da_engine.methods.bank import Bank
from da_engine.methods.base import Method
from da_engine.methods.filters.base import Filter
from da_engine.methods.filters.separate import in_stages
from da_engine.methods.filters.stations import StationFilter
from da_engine.methods.record import MembersCallback, Progress, Record, Role
from da_engine.models.base import Model
from da_engine.numerics.threads import serial_blas
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.results.checkpoint import Checkpoint
from da_engine.spec.models import External
from da_engine.state.observed import Recurrence, recurrences
from da_engine.state.system import System

# Each method enters itself in `Method.by_spec`, so a new one is listed nowhere.
for _module in walk_packages(methods.__path__, f"{methods.__name__}."):
    import_module(_module.name)


def resume(plan: Plan, checkpoint: Checkpoint | None = None, model: Model | None = None) -> Method:
    """The plan's method, at the prior or at a checkpoint, which it leaves as it is."""
    # A client may well draw its own members from the same seed, and ours must not repeat them.
    seed = [plan.spec.seed, 0x5A17] if isinstance(plan.spec.model, External) else plan.spec.seed
    with serial_blas():
        system, rng = System(plan, model), np.random.default_rng(seed)
        method = Bank(system, rng, _build) if plan.weighed else _build(system, rng)
    if checkpoint:
        method.load(checkpoint.step, checkpoint.arrays)
    return method


def _build(system: System, rng: np.random.Generator) -> Method:
    if stations := system.plan.stations:
        return StationFilter(system, rng, stations)
    spec = system.plan.spec.method
    method = Method.by_spec[type(spec)](system, rng, spec)
    return in_stages(method) if isinstance(method, Filter) else method


def checkpoint_of(method: Method) -> Checkpoint:
    return Checkpoint(method.belief.step, {name: a.copy() for name, a in method.save().items()})


def cycle(
    method: Method,
    observations: Observations,
    roles: Sequence[Role] = ("analysis",),
    progress: Progress = lambda step: None,
    on_members: MembersCallback | None = None,
    run: Callable[[Iterable[Recurrence], Record], None] | None = None,
) -> Record:
    """Assimilate observations from cycles after the method's last. Their order does not matter.

    The record's fits are in the order of the observations. `run` takes the place of the method's
    `assimilate_all`, for a caller that has something to do between cycles.
    """
    system, plan = method.system, method.system.plan
    order = observations.canonical_order()
    rows = observations[order] if (order[1:] < order[:-1]).any() else observations
    verdicts = screen(plan, rows, method.belief.step)
    record = Record(np.empty_like(verdicts), roles, progress, on_members)
    record.fits.verdict[order] = verdicts
    inputs = rows[verdicts == Verdict.INPUT]
    method.set_inputs(inputs.step, inputs.sensor - len(plan.sensors), inputs.value + inputs.offset)

    usable = verdicts == Verdict.USED
    run = run or method.assimilate_all
    # Overflow is caught where it matters, and reported with its step.
    with np.errstate(all="ignore"), serial_blas():
        try:
            run(recurrences(system, rows.where(usable), order[usable]), record)
        except np.linalg.LinAlgError:
            raise BlowUp(method.belief.step) from None
    return record
