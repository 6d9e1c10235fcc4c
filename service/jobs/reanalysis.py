"""Whether a stream can be reanalysed: asked at submission, and again when the job starts."""

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.footprint import Extent, record_bytes, window_bytes
from da_engine.plan.variational import refuse_twin_options
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.spec.system import SystemSpec
from service.core.settings import Limits
from service.intake.limits import check_members, check_memory
from service.jobs.checker import Checker

NOTHING_TO_SMOOTH = "the stream has no analysis yet; send it a batch of observations first"


def plan_for(limits: Limits, streamed: SystemSpec, spec: ReanalysisSpec) -> Plan:
    """Plan a stream's system with the reanalysis's method in place of its own."""
    check_members(limits, spec.method.ensemble_size or 1, "method.members")
    system = streamed.model_copy(update={"method": spec.method})
    refuse_twin_options(system)
    return Plan(system)


def check_size(limits: Limits, plan: Plan, window: Extent, stops: int, rows: int) -> None:
    """Refuse a reanalysis that needs too much memory. `stops` and `rows` are the record's."""
    smoothing, reporting = window_bytes(plan, window), record_bytes(plan, stops, rows)
    field, fix = "method.window", "use a shorter window, or fewer members"
    if reporting > smoothing:
        field, fix = "at", "report only at the observations"
    check_memory(limits, smoothing + reporting, field, fix)


def check_reanalysis(checker: Checker, spec: ReanalysisSpec) -> None:
    """Check without reading the ledger, as if its observations were spread evenly."""
    stream, limits = checker.stream, checker.limits
    stream.require_model("the service cannot rerun an external model, so it cannot smooth it")
    plan = plan_for(limits, stream.spec, spec)
    if not stream.is_busy() and stream.archive.last("history") is None:
        raise InputError("", NOTHING_TO_SMOOTH)
    steps = stream.latest_step()
    rows = stream.archive.latest_tally().counts.assimilated
    stops = steps + 1
    if spec.at == "observations":
        stops = min(stops, rows // (len(plan.sensors) or plan.n) + 1)
    span = min(spec.method.window or steps, steps)
    share = (span + 1) / (steps + 1)
    check_size(limits, plan, Extent(span, round(stops * share), round(rows * share)), stops, rows)
