"""The limits on what a job may ask for. Each refusal names the setting that would lift it."""

from da_engine.core.errors import InputError
from da_engine.plan import Plan, check
from da_engine.plan.experiment import Point
from da_engine.plan.footprint import (
    Extent,
    estimated_bytes,
    truth_bytes,
    tuning_bytes,
)
from da_engine.plan.twin import with_mean
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from service.core.settings import Limits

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
    """Check one point of an experiment, with the truth that it keeps."""
    check_members(limits, point.system.method.ensemble_size or 1, "method.members")
    plan = Plan(with_mean(point.system, 0.0) if point.truth else point.system)
    steps = point.truth.steps + forecast_steps if point.truth else 0
    truth = truth_bytes(plan, steps)
    # Given observations are checked once they are read.
    window = Extent(0, 0, 0)
    if point.truth:
        window = Extent.of_twin(plan, point.truth.steps, point.truth.observe_every)
    needed = estimated_bytes(plan, window=window)
    check_memory(limits, needed + truth, "truth.steps" if truth > needed else "method")


def check_tuning(limits: Limits, plan: Plan, rows: int) -> None:
    check_memory(limits, tuning_bytes(plan, rows), "fit", "tune a stream with a shorter record")


def check_members(limits: Limits, members: int, field: str) -> None:
    require(limits, "max_members", members, field, "has {} members", "use fewer")


def check_rows(limits: Limits, rows: int, field: str) -> None:
    require(limits, "max_rows", rows, field, "has {} rows", "send them as several batches")


def check_memory(limits: Limits, needed: int, field: str, fix: str = _USE_LESS) -> None:
    require(limits, "max_job_bytes", needed, field, "would need about {} bytes of memory", fix)
