"""Refusing a system whose settings would mix the units of a forecast's file."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import HEIGHTS, PLANAR, Coordinate
from da_engine.geometry.layout import Field
from da_engine.plan import Plan
from service.formats.kinds import may_compare
from service.formats.units import Conversion, conversion


def check_sensor_units(plan: Plan) -> None:
    """A sensor that reads a field as it is must be in that field's unit."""
    for entry, (spec, group) in enumerate(zip(plan.spec.sensors, plan.sensors.groups, strict=True)):
        if not spec.units or not plan.sensors.reads_one_field[group.numbers].any():
            continue
        for number in np.unique(plan.layout.field_numbers[plan.sensors.anchors[group.numbers]]):
            field = plan.layout.fields[number]
            found = conversion(spec.units, field.units) if field.units else None
            if found and (found.scale != 1 or (found.shift and not field.is_anomaly)):
                raise InputError(
                    f"sensors.{entry}.units",
                    f"is {spec.units!r}, and the sensor reads {field.name!r}, which is in "
                    f"{field.units!r}; give the field's unit, and the file's in table.units",
                )


def check_distances(plan: Plan) -> None:
    """A radius is one number, so the coordinates that it spans must be alike."""
    if not (localization := getattr(plan.spec.method, "localization", None)):
        return
    fields = [field for field in plan.layout.fields if field.axes]
    across = ((f, axis) for f in fields for axis in f.axes[:-1] if axis.kind in PLANAR)
    _require_alike("radius", [(f, axis) for f, axis in across if axis.units], by_kind=False)
    if localization.vertical_radius:
        _require_alike("vertical_radius", [(f, f.axes[-1]) for f in fields if f.axes[-1].kind])


def _require_alike(
    setting: str, axes: Iterable[tuple[Field, Coordinate]], by_kind: bool = True
) -> None:
    for (one, a), (other, b) in pairwise(axes):
        has_units = a.units and b.units and a.kind not in ("level number", "parametric level")
        is_mixed = has_units and conversion(a.units, b.units) != Conversion()
        is_opposed = "depth" in (a.kind, b.kind) and (a.kind in HEIGHTS or b.kind in HEIGHTS)
        if is_mixed or (by_kind and (is_opposed or not may_compare(a.kind, b.kind))):
            raise InputError(
                f"method.localization.{setting}",
                f"cannot span both {spoken(a)} of {one.name!r} and {spoken(b)} of "
                f"{other.name!r}; bring them to one kind and unit, or analyse the fields apart",
            )


def spoken(axis: Coordinate) -> str:
    """A coordinate in a message: `'lev' (pressure in hPa)`."""
    has_unit = axis.units and axis.kind != "level number"
    words = " in ".join(filter(None, (axis.kind, axis.units if has_unit else "")))
    return f"{axis.name[:80]!r}{f' ({words})' if words else ''}" if axis.name else words
