"""Whether a stream can be hindcast: asked at submission, and again when the job starts."""

from itertools import islice

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.footprint import hindcast_bytes
from da_engine.plan.schedule import (
    NO_CYCLES,
    Schedule,
    check_forecast_steps,
    has_cycles,
    scored_steps,
)
from da_engine.plan.screening import is_compared
from da_engine.spec.hindcast import HindcastSpec
from service.core.settings import Limits
from service.intake.limits import check_memory
from service.jobs.checker import Checker
from service.streams.stream import OpenStream

READ_ROWS, _READ_SEGMENTS = 200_000, 200
"""The most of a ledger that the API reads, to stay quick. A longer one is left to the job."""


def check_rows(limits: Limits, plan: Plan, rows: int) -> None:
    fix = "hindcast a stream with a shorter record"
    check_memory(limits, hindcast_bytes(plan, rows, 0), "", fix)


def check_record(limits: Limits, plan: Plan, spec: HindcastSpec, steps: Ints) -> None:
    """Check a request against the steps of a record's usable rows, which ascend."""
    schedule = Schedule.checked(plan, spec, steps)
    forecasts = sum(len(schedule.scored(lead, steps)) for lead in spec.leads)
    _check_size(limits, plan, len(steps), forecasts)


def check_hindcast(checker: Checker, spec: HindcastSpec) -> None:
    stream, limits = checker.stream, checker.limits
    stream.require_model("the service cannot rerun an external model, so it cannot hindcast it")
    if not has_cycles(stream.spec):
        raise InputError("", NO_CYCLES)
    plan, rows = stream.plan, stream.archive.latest_tally().counts.assimilated
    first, last = scored_steps(plan, spec)
    check_rows(limits, plan, rows)
    # Batches that are under way will change the record.
    if stream.is_busy():
        return
    if rows <= READ_ROWS and (steps := usable_steps(stream)) is not None:
        check_record(limits, plan, spec, steps)
        return
    # As if the observations were spread evenly, with all sensors at each time.
    end = stream.latest_step()
    cycles = min(rows / (len(plan.sensors) or plan.n), plan.spec.method.cycle_of(end) + 1)
    span = max(min(last, end) - max(first, spec.leads[-1]), 0)
    starts = cycles * span / max(end, 1) / spec.every
    check_forecast_steps(int(starts * spec.leads[-1]))
    at_once = min(rows / cycles, len(plan.sensors) or plan.n) if cycles else 0
    _check_size(limits, plan, rows, int(starts * at_once * len(spec.leads)))


def usable_steps(stream: OpenStream) -> Ints | None:
    ledgers = islice(stream.archive.ledgers(), _READ_SEGMENTS + 1)
    parts = [ledger.step[is_compared(fits.verdict)] for ledger, fits in ledgers]
    return None if len(parts) > _READ_SEGMENTS else np.concatenate([np.empty(0, int), *parts])


def _check_size(limits: Limits, plan: Plan, rows: int, forecasts: int) -> None:
    fix = "ask for fewer leads, raise every, or narrow from and until"
    check_memory(limits, hindcast_bytes(plan, rows, forecasts), "leads", fix)
