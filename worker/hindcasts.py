"""A hindcast: the observations that a stream holds, forecast from its past analyses."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from da_engine.core.arrays import listed
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import usable_rows
from da_engine.results.findings.hindcasts import hindcast_findings
from da_engine.results.forecasts import Hindcast
from da_engine.results.skill import SensorsOfRows, skill_by_lead
from da_engine.spec.hindcast import HindcastSpec
from da_engine.workflows.hindcast import hindcast
from service.formats.csv_text import csv_text
from service.jobs.hindcast import check_record, check_rows
from service.schemas.results import HindcastResult
from service.streams.observations import read_columns
from worker.attempt import Attempt, Outcome

_FORECAST, _SCORED = 0.8, 0.9
"""The progress at the end of each stage. The file takes the rest."""
_ROWS_AT_ONCE = 5000


def run_hindcast(attempt: Attempt) -> Outcome:
    spec = HindcastSpec.model_validate(attempt.request)
    snapshot = attempt.snapshot(partial(check_rows, attempt.settings))
    plan, rows = snapshot.plan, snapshot.rows
    check_record(attempt.settings, plan, spec, rows.step[usable_rows(plan, rows)])

    def between(first: float, last: float) -> Callable[[float], None]:
        return lambda done: attempt.progress(first + (last - first) * done)

    found = hindcast(plan, rows, spec, between(0, _FORECAST))
    sensors = SensorsOfRows(rows.sensor, plan.sensors.names)
    leads = skill_by_lead(found, spec.leads, plan.spec.seed, sensors, between(_FORECAST, _SCORED))
    with (path := attempt.scratch / "forecasts.csv").open(
        "w", encoding="utf-8", newline=""
    ) as file:
        file.writelines(_table(plan, rows, found, between(_SCORED, 1)))
    result = HindcastResult(leads=leads, findings=hindcast_findings(found, leads))
    return Outcome(result, {"forecasts": attempt.save(path, path.name, "text/csv")})


def _table(
    plan: Plan, rows: Observations, found: Hindcast, progress: Callable[[float], None]
) -> Iterator[str]:
    """Every forecast, as CSV. What says where a row is has a column if any row needs it."""
    places = ["sensor", *(("index", "location", "field") if (rows.sensor < 0).any() else ())]
    for first in range(0, len(found.forecasts), _ROWS_AT_ONCE):
        progress(first / len(found.forecasts))
        columns = _columns(plan, rows, found, slice(first, first + _ROWS_AT_ONCE), places)
        if not first:
            yield csv_text([list(columns)])
        yield csv_text(zip(*columns.values(), strict=True))


def _columns(
    plan: Plan, rows: Observations, found: Hindcast, part: slice, places: list[str]
) -> dict[str, list[Any]]:
    own, clock = found.forecasts[part], plan.spec.clock
    read = read_columns(plan, rows[own.row])
    is_log = np.append(plan.sensors.is_log, False)[rows.sensor[own.row]]
    means = {"forecast": own.mean} | {name: b.mean[part] for name, b in found.baselines.items()}
    with np.errstate(over="ignore"):
        values = {name: listed(np.where(is_log, np.exp(m), m)) for name, m in means.items()}
    starts = clock.instants(own.step - own.lead, plan.spec.model.dt)
    return {
        "lead": own.lead.tolist(),
        "start": [clock.time(instant) for instant in starts.tolist()],
        **{name: read[name] for name in ("time", *places, "value")},
        "forecast": values.pop("forecast"),
        "error": listed(own.error),
        "sd": listed(np.sqrt(own.variance)),
        **values,
    }
