"""A stream's analyses and observations, oldest first."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from da_engine.core.arrays import Ints, listed
from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.results.estimates import report_sd
from service.api.csv_export import OR_CSV, WantsCsv, csv_response
from service.api.paging import Page
from service.api.streams import TheStream, page_response
from service.streams.archive import History
from service.streams.observations import (
    HeldObservation,
    Status,
    held_table,
    observations_page,
    stretches,
)
from service.streams.state import HistoryEntry, histories, history_page

router = APIRouter(prefix="/v1/streams/{stream_id}", tags=["streams"])

_VALUES_A_PAGE = 1_000_000
_CURSOR = "The previous page's `next`."
Limit = Annotated[int, Query(ge=1, le=100_000, description="The most items in a page of JSON.")]


@router.get("/history", response_model=Page[HistoryEntry], **OR_CSV)
def list_history(
    stream: TheStream,
    as_csv: WantsCsv,
    variable: Annotated[
        list[str] | None, Query(description="Only these variables, in this order.")
    ] = None,
    limit: Limit = 1000,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,17}$", description=_CURSOR)] = None,
) -> Response:
    """Each analysis. A page of a large state is shorter than `limit`."""
    if not stream.has_plan:
        return csv_response("history", ["time"], []) if as_csv else page_response([], None)
    plan, after = stream.plan, None if cursor is None else int(cursor)
    chosen = np.arange(plan.n)
    if variable:
        chosen = np.array([plan.variables.index(name, "variable") for name in variable])
    names, columns = _history_columns(plan, chosen)
    if as_csv:
        stream.archive.require_readable()
        header = ["time", *(f"{name}.{what}" for name in names for what in ("mean", "sd"))]
        blocks = (_history_rows(plan, part, columns) for part in histories(stream, after))
        return csv_response("history", header, blocks)
    limit = min(limit, max(_VALUES_A_PAGE // len(columns), 1))
    return page_response(*history_page(stream, after, limit, chosen))


@router.get("/observations", response_model=Page[HeldObservation], **OR_CSV)
def list_observations(
    stream: TheStream,
    as_csv: WantsCsv,
    status: Annotated[Status | None, Query(description="Only the rows with this status.")] = None,
    sensor: Annotated[str | None, Query(description="Only this sensor's, or input's.")] = None,
    limit: Limit = 1000,
    cursor: Annotated[
        str | None, Query(pattern=r"^-?[0-9]{1,17}_[0-9]{1,17}$", description=_CURSOR)
    ] = None,
) -> Response:
    """Each observation that the stream holds, with what became of it."""
    number, after = None, None
    if sensor is not None and stream.has_plan:
        if sensor not in (names := stream.plan.row_names):
            raise InputError("sensor", unknown_name("sensor", sensor, names))
        number = names.index(sensor)
    if cursor:
        step, rank = cursor.split("_")
        after = int(step), int(rank)
    source = stretches(stream, after, status, number)
    if not as_csv:
        return page_response(*observations_page(stream, source, limit))
    stream.archive.require_readable()
    return csv_response("observations", *held_table(stream, source))


def _history_columns(plan: Plan, variables: Ints) -> tuple[list[str], Ints]:
    names = [plan.variables.name(index) for index in variables.tolist()]
    for name, columns in plan.estimate_slices.items():
        size = columns.stop - columns.start
        if term := next((term for term in plan.regressions if term.name == name), None):
            names += [f"{name}[{label}]" for label in term.labels(plan.sensors)]
        else:
            names += [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]
    return names, np.append(variables, plan.n + np.arange(len(names) - len(variables)))


def _history_rows(plan: Plan, history: History, columns: Ints) -> Iterator[list[Any]]:
    pairs = np.stack([history.mean, report_sd(plan, history.variance)], axis=-1)[:, columns]
    for instant, values in zip(history.time.tolist(), pairs, strict=True):
        yield [plan.spec.clock.time(instant), *listed(values.ravel())]
