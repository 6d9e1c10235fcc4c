"""The limits on what a job may ask for. Each refusal names the setting that would lift it."""

import numpy as np

from da_engine.core.errors import InputError
from da_engine.covariances.uncertainties import MAX_DENSE_CORRELATION
from da_engine.geometry.channel import Channel
from da_engine.geometry.space import Ring
from da_engine.plan import Plan, check
from da_engine.plan.experiment import Point
from da_engine.plan.footprint import Extent, window_bytes
from da_engine.plan.observations import Observations
from da_engine.plan.twin import with_mean
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from service.core.settings import Limits

_DOUBLE = 8
_TUNING_BYTES_A_ROW = 500
"""A tuning holds the record whole, with a sorted and a screened copy."""
_USE_LESS = "use fewer members, variables or observations, or a shorter window"


class OverLimit(InputError):
    """More than a setting allows."""


def require(limits: Limits, setting: str, amount: float, field: str, what: str, fix: str) -> None:
    """Refuse an `amount` above the setting. `what` has a {} for it."""
    if amount > (most := getattr(limits, setting)):
        raise OverLimit(
            field,
            f"{what.format(f'{amount:,.0f}')}, and the limit is {most:,} "
            f"(UNDRIFT_{setting.upper()}); {fix}",
        )


def check_stream(limits: Limits, spec: SystemSpec) -> None:
    check_members(limits, spec.method.ensemble_size or 1, "method.members")
    check(spec)
    if not isinstance(spec.model, External):
        check_memory(limits, estimated_bytes(Plan(spec)), "method")


def check_point(limits: Limits, point: Point, forecast_steps: int) -> None:
    """One point of an experiment, with the truth that it keeps."""
    check_members(limits, point.system.method.ensemble_size or 1, "method.members")
    plan = Plan(with_mean(point.system, 0.0) if point.truth else point.system)
    steps = point.truth.steps + forecast_steps if point.truth else 0
    truth = 2 * _DOUBLE * steps * (plan.n + len(plan.sensors))
    # Given observations are checked once they are read.
    window = Extent(0, 0, 0)
    if point.truth:
        window = Extent.of_twin(plan, point.truth.steps, point.truth.observe_every)
    needed = estimated_bytes(plan, window=window)
    check_memory(limits, needed + truth, "truth.steps" if truth > needed else "method")


def check_tuning(limits: Limits, plan: Plan, rows: int) -> None:
    needed = estimated_bytes(plan) + _TUNING_BYTES_A_ROW * rows
    check_memory(limits, needed, "fit", "tune a stream with a shorter record")


def check_members(limits: Limits, members: int, field: str) -> None:
    require(limits, "max_members", members, field, "has {} members", "use fewer")


def check_rows(limits: Limits, rows: int, field: str) -> None:
    require(limits, "max_rows", rows, field, "has {} rows", "send them as several batches")


def check_memory(limits: Limits, needed: int, field: str, fix: str = _USE_LESS) -> None:
    require(limits, "max_job_bytes", needed, field, "would need about {} bytes of memory", fix)


def estimated_bytes(
    plan: Plan, rows: Observations | None = None, window: Extent | None = None
) -> int:
    """The peak of a job's arrays. Without `rows`, each sensor is taken to report once a cycle.

    The factors count the copies that are alive at once. A windowed method may need more than its
    belief and one cycle's departures; `window` is its largest, if `rows` cannot tell.
    """
    method = plan.spec.method
    at_once = len(plan.sensors)
    if rows is not None and len(rows):
        at_once = int(np.unique(method.cycle_of(rows.step), return_counts=True)[1].max())
    has_root = method.kind == "kf" or (method.kind == "none" and plan.has_exact_spread)
    # A square root of the covariance is as large as an ensemble of one member a variable.
    directions = method.ensemble_size or (2 * plan.size if has_root else 1)
    values = directions * (4 * plan.size + 5 * at_once) + 40 * plan.size
    values += 2 * (plan.copies - 1) * directions * plan.size  # with their checkpoint
    values += 60 * (at_once if rows is None else len(rows))
    window = window or (Extent.densest(plan) if rows is None else Extent.of_rows(plan, rows.step))
    values = max(values, window_bytes(plan, window) // _DOUBLE)
    stated = (plan.spec.prior, plan.spec.model_error)
    if plan.n <= MAX_DENSE_CORRELATION and not isinstance(plan.layout.space, Ring | Channel):
        values += 4 * plan.n**2 * sum(bool(each and each.correlation) for each in stated)
    return _DOUBLE * values
