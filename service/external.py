"""A forecast from elsewhere with its observations, read and checked against each other."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from da_engine.admission import predictions
from da_engine.arrays import Floats
from da_engine.errors import InputError
from da_engine.layout import Layout
from da_engine.plan import Plan
from da_engine.spec.clock import Clock
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from service import ensembles
from service.intake import Intake, Uploads, take_in
from service.readers import Table
from service.requests import AnalysisRequest, WithForecast


@dataclass(frozen=True)
class Submission:
    plan: Plan
    members: Floats
    file: ensembles.EnsembleFile | None
    """None if the forecast came inline."""
    intake: Intake
    predicted: Floats


def system_of(request: AnalysisRequest) -> SystemSpec:
    """Times only tell the observations apart, so the clock is of whatever kind they are."""
    times = [row.time for row in request.observations or () if row.time is not None]
    is_dated = isinstance(times[0], datetime) if times else request.observations_file is not None
    return SystemSpec(
        model=External(kind="external"),
        clock=Clock(start=datetime(1970, 1, 1, tzinfo=UTC), unit="P1D") if is_dated else Clock(),
        **{name: value for name, value in request if name in SystemSpec.model_fields},
    )


def check_header(spec: SystemSpec, request: WithForecast, uploads: Uploads) -> None:
    """What can be checked of a forecast file without reading its values."""
    assert request.forecast_file is not None
    header = ensembles.describe_ensemble(
        uploads.path(request.forecast_file),
        member_dimension=request.member_dimension,
        fields=request.fields,
        single=_is_single(spec.method),
    )
    _sized(spec.method, header.members, "forecast_file")


def read_submission(
    spec: SystemSpec,
    request: WithForecast,
    uploads: Uploads,
    instant: float = 0.0,
    table: Table | None = None,
    usual_layout: Layout | None = None,
) -> Submission:
    """`instant` is when the forecast is valid; `usual_layout` is that of a stream's first."""
    assert isinstance(spec.model, External)
    grid, file = request.grid or spec.model.grid, None
    if request.forecast_file is not None:
        file = ensembles.open_ensemble(
            uploads.path(request.forecast_file),
            member_dimension=request.member_dimension,
            fields=request.fields,
            grid=grid,
            single=_is_single(spec.method),
        )
        field, members, layout = "forecast_file", file.members, file.layout
    elif request.forecast is not None:
        field, members = "forecast", np.array(request.forecast, dtype=float)
        layout = grid.layout(members.shape[1]) if grid else Layout.placeless(members.shape[1])
    else:
        raise InputError("forecast", "is required, or else forecast_file")

    sizes = spec.model.size, len(spec.model.variables or ()), usual_layout and usual_layout.size
    if wrong := [size for size in sizes if size and size != layout.size]:
        raise InputError(field, f"has {layout.size} variables, and the stream has {wrong[0]}")
    if usual_layout and layout.space is None and len(layout.fields) == 1:
        layout = usual_layout
    elif usual_layout and ensembles.fingerprint(layout) != ensembles.fingerprint(usual_layout):
        raise InputError(
            field, "has other fields, coordinates or land than the stream's first forecast had"
        )
    method = _sized(spec.method, len(members), field)
    plan = Plan(spec.model_copy(update={"method": method}), layout)
    intake = take_in(plan, request, uploads, table, instant)
    predicted = predictions(request.observations or [], len(members))
    return Submission(plan, members, file, intake, predicted)


def _is_single(method: MethodSpec) -> bool:
    return "members" not in type(method).model_fields


def _sized(method: MethodSpec, count: int, field: str) -> MethodSpec:
    if _is_single(method):
        if count != 1:
            raise InputError(field, f"has {count} members, and {method.kind} takes one forecast")
        return method
    if count < 2:
        raise InputError(field, f"has {count} member, and an ensemble needs at least 2")
    if method.ensemble_size not in (None, count):
        raise InputError(
            field, f"has {count} members, and the method has {method.ensemble_size}; keep them all"
        )
    return method.model_copy(update={"members": count})
