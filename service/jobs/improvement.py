"""Whether a stream can be improved: asked at submission, and again when the job starts."""

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.footprint import hindcast_bytes
from da_engine.plan.schedule import NO_CYCLES, has_cycles
from da_engine.plan.split import Split, stated_test_step
from da_engine.spec.improvement import ImprovementSpec
from service.core.settings import Limits
from service.intake.limits import check_memory
from service.jobs.checker import Checker
from service.jobs.hindcast import READ_ROWS, usable_steps


def check_rows(limits: Limits, plan: Plan, rows: int) -> None:
    """Check the memory of one system. The search keeps a second copy of most of the record."""
    needed = hindcast_bytes(plan, 2 * rows, rows)
    check_memory(limits, needed, "", "improve a stream with a shorter record")


def check_improvement(checker: Checker, spec: ImprovementSpec) -> None:
    stream = checker.stream
    stream.require_model("the service cannot rerun an external model, so it cannot improve it")
    if not has_cycles(stream.spec):
        raise InputError("", NO_CYCLES)
    plan, rows = stream.plan, stream.archive.latest_tally().counts.assimilated
    stated_test_step(plan, spec)
    check_rows(checker.limits, plan, rows)
    # Batches that are under way will change the record, and a long one is left to the job.
    if not stream.is_busy() and rows <= READ_ROWS and (steps := usable_steps(stream)) is not None:
        Split.of(plan, spec, steps)
