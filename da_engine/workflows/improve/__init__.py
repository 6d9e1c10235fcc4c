"""Searching for changes that make a system forecast better, and testing them on unseen time."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np

from da_engine.core.errors import BlowUp, InputError
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import usable_rows
from da_engine.plan.split import Split, time_of
from da_engine.plan.tunable import with_variances
from da_engine.results.contest import Contest
from da_engine.results.findings.hindcasts import hindcast_findings
from da_engine.results.findings.improvements import improvement_findings
from da_engine.results.forecasts import Hindcast
from da_engine.results.improved import Improved
from da_engine.results.skill import SensorsOfRows, skill_by_lead
from da_engine.spec.improvement import ImprovementSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.hindcast import hindcast
from da_engine.workflows.improve.runs import Budget, Runs, series_of
from da_engine.workflows.improve.search import Search


def improve(
    plan: Plan,
    rows: Observations,
    request: ImprovementSpec,
    progress: Callable[[float], None] = lambda done: None,
    check: Callable[[Plan], None] = lambda plan: None,
    clock: Callable[[], float] = monotonic,
) -> tuple[Improved, SystemSpec]:
    """Search, then test. Returns the result, and the system with the accepted changes.

    `check` may refuse a candidate, by InputError.
    """
    split = Split.of(plan, request, rows.step[usable_rows(plan, rows)])
    budget = Budget(request.seconds, progress, clock)
    # The search is handed no row of the test part, so nothing in it can depend on one.
    runs = Runs(plan, rows[rows.step < split.test_step], split, budget, check)
    search = Search(runs, test_cost=len(rows) / len(runs.rows))
    search.run()

    def tested(system: Plan) -> Hindcast:
        return hindcast(system, with_variances(rows, plan, system), split.test, budget.report)

    before = after = tested(plan)
    if search.plan is not plan:
        try:
            after = tested(search.plan)
        except (BlowUp, InputError):
            nothing = np.full(len(before.forecasts), np.nan)
            lost = replace(before.forecasts, mean=nothing, variance=nothing, error=nothing)
            after = replace(before, forecasts=lost)
    sensors = SensorsOfRows(rows.sensor, plan.sensors.names)
    first, second = (
        skill_by_lead(each, [split.lead], plan.spec.seed, sensors)[0] for each in (before, after)
    )
    contest = Contest(before.forecasts, series_of(plan, rows))
    showing = contest.showing(after.forecasts)
    found = Improved(
        changes=search.accepted + search.declined,
        missing_terms=search.missing_terms,
        before=first,
        after=second,
        gain=showing.gain if showing else None,
        interval=contest.interval(showing) if showing else None,
        test_from=time_of(plan, split.test_step),
        tried=runs.tried,
        out_of_time=search.is_cut_short,
        findings=[],
    )
    findings = [*improvement_findings(found, runs.passed_over), *hindcast_findings(after, [second])]
    return found.model_copy(update={"findings": findings}), search.plan.spec
