"""A forecast from elsewhere with its observations, read and checked against each other."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Layout
from da_engine.plan import Plan
from da_engine.plan.admission import predictions
from da_engine.results.checkpoint import Arrays, prefixed, within
from da_engine.spec.clock import Clock
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec
from service.core.errors import TooLarge
from service.core.settings import Limits
from service.formats import ensembles
from service.formats.units import Conversion, conversion
from service.intake.agreement import check_distances, check_sensor_units
from service.intake.limits import check_members, check_memory
from service.intake.observations import Intake, Uploads, take_in
from service.schemas.requests import AnalysisRequest, WithForecast
from service.schemas.table import Table


@dataclass(frozen=True)
class Submission:
    plan: Plan
    members: Floats
    file: ensembles.EnsembleFile | None
    """None if the forecast came inline."""
    intake: Intake
    predicted: Floats


@dataclass(frozen=True)
class Template:
    """What a stream's first forecast was like, and so all must be."""

    layout: Layout
    members: int
    is_literal: bool = False
    """Whether release 0.1.0 stored it. Later forecasts must then be laid out as that did."""

    @classmethod
    def of(cls, submission: Submission) -> Self:
        return cls(submission.plan.layout, len(submission.members))

    def pack(self) -> Arrays:
        return prefixed(ensembles.pack_layout(self.layout), "layout.") | {
            "members": np.array(self.members)
        }

    @classmethod
    def unpack(cls, arrays: Arrays) -> Self:
        packed = within(arrays, "layout.")
        is_literal = ensembles.DESCRIPTIONS not in packed
        return cls(ensembles.unpack_layout(packed), int(arrays["members"]), is_literal)

    def layout_for(self, members: int, layout: Layout, field: str) -> Layout:
        """Check a forecast against the first, whose layout it has if it states no grid."""
        if members != self.members:
            raise InputError(
                field,
                f"has {members} members, and the stream's earlier forecasts had {self.members}; "
                "send a member that failed as missing values",
            )
        is_bare = layout.space is None and [field.name for field in layout.fields] == ["x"]
        if not is_bare and ensembles.fingerprint(layout) != ensembles.fingerprint(self.layout):
            raise InputError(
                field, "has other fields, coordinates or land than the stream's first forecast had"
            )
        for own, first in zip(layout.fields, self.layout.fields, strict=False):
            found = conversion(own.units, first.units) if own.units and first.units else None
            if found not in (None, Conversion()):
                raise InputError(
                    field,
                    f"has {own.name!r} in {own.units}, and the stream's first forecast had it in "
                    f"{first.units}; keep to one unit",
                )
        return self.layout if is_bare else layout


def system_of(request: AnalysisRequest) -> SystemSpec:
    """Make the system of a single analysis, with a clock of whatever kind its times are."""
    times = [row.time for row in request.observations or () if row.time is not None]
    is_dated = isinstance(times[0], datetime) if times else request.observations_file is not None
    return SystemSpec(
        model=External(kind="external"),
        clock=Clock(start=datetime(1970, 1, 1, tzinfo=UTC), unit="P1D") if is_dated else Clock(),
        **{name: value for name, value in request if name in SystemSpec.model_fields},
    )


def check_header(spec: SystemSpec, request: WithForecast, uploads: Uploads) -> None:
    """Check a forecast file as far as possible without reading its values."""
    assert request.forecast_file is not None
    _checked_bytes(spec, request, uploads.path(request.forecast_file), uploads.limits)


def _checked_bytes(spec: SystemSpec, request: WithForecast, path: Path, limits: Limits) -> int:
    """Check and give the members' size in memory. A small compressed file can declare any."""
    header = ensembles.describe_ensemble(
        path,
        member_dimension=request.member_dimension,
        fields=request.fields,
        single=_is_single(spec.method),
    )
    check_members(limits, header.members, "forecast_file")
    _sized(spec.method, header.members, "forecast_file")
    check_memory(limits, unpacked := 8 * (header.members + 1) * header.cells, "forecast_file")
    return unpacked


def read_submission(
    spec: SystemSpec,
    request: WithForecast,
    uploads: Uploads,
    instant: float = 0.0,
    table: Table | None = None,
    template: Template | None = None,
) -> Submission:
    """Read a forecast that is valid at `instant`, and its observations."""
    assert isinstance(spec.model, External)
    grid, file = request.grid or spec.model.grid, None
    if request.forecast_file is not None:
        path = uploads.path(request.forecast_file)
        unpacked = _checked_bytes(spec, request, path, uploads.limits)
        if (most := uploads.affordable_bytes) and unpacked > most:
            reason = f"unpacks to {unpacked:,} bytes, and a dry run takes {most:,}; send part"
            raise TooLarge("forecast_file", reason)
        file = ensembles.open_ensemble(
            path,
            member_dimension=request.member_dimension,
            fields=request.fields,
            grid=grid,
            literal=template is not None and template.is_literal,
            single=_is_single(spec.method),
        )
        field, members, layout = "forecast_file", file.members, file.layout
    elif request.forecast is not None:
        check_members(uploads.limits, len(request.forecast), "forecast")
        field, members = "forecast", np.array(request.forecast, dtype=float)
        layout = grid.layout(members.shape[1]) if grid else Layout.placeless(members.shape[1])
    else:
        raise InputError("forecast", "is required, or else forecast_file")

    sizes = (
        spec.model.size,
        len(spec.model.variables or ()),
        template.layout.size if template else 0,
    )
    if wrong := [size for size in sizes if size and size != layout.size]:
        raise InputError(field, f"has {layout.size} variables, and the stream has {wrong[0]}")
    if template:
        layout = template.layout_for(len(members), layout, field)
    method = _sized(spec.method, len(members), field)
    plan = Plan(spec.model_copy(update={"method": method}), layout)
    check_sensor_units(plan)
    check_distances(plan)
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
