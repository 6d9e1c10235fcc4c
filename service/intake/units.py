"""Bringing the values of a file to the units of the sensors and fields that they belong to."""

import re

import numpy as np

from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from service.formats.observations.axes import units_key
from service.formats.observations.converting import Target, converted
from service.schemas.reading import Reading
from service.schemas.table import Table

# Practical salinity is a bare number near 35, which files label in all these ways.
_SALINITY = re.compile(r"sal|^so[s]?$|^s{1,3}$", re.IGNORECASE)
_PRACTICAL = re.compile(r"p\.?s\.?[us]\.?(-?78)?|ppt|1|1\.?0?e-0?3|0?\.001|g ?(/kg|kg-1)|‰", re.I)


def in_own_units(plan: Plan, reading: Reading, table: Table) -> Reading:
    """Convert to a sensor's `units` or its field's; or else to the unit in `table.units`."""
    if not len(reading) or not (reading.units or table.units):
        return reading
    sensors, fields = plan.row_names, plan.layout.fields
    names = [*sensors, *(field.name for field in fields)]
    of_axes = {units_key(table, axis.name, i) for i, axis in enumerate(reading.axes)}
    if unknown := table.units.keys() - {*names, *of_axes}:
        known = [*names, *(axis.name for axis in reading.axes)]
        raise InputError("table.units", unknown_name("sensor or field", min(unknown), known))

    # Sensors and inputs are numbered first, and then fields.
    of_field = {field.name: len(sensors) + i for i, field in enumerate(fields)}
    unnamed = len(sensors) if len(fields) == 1 else -1
    number = np.array([*(of_field.get(name, -1) for name in reading.fields), unnamed])[
        reading.field
    ]
    number[reading.index >= 0] = -1
    if (is_indexed := (reading.index >= 0) & (reading.index < plan.n)).any():
        # The variables of a field without a unit may be different quantities.
        with_unit = [of_field[f.name] if f.units or f.name in table.units else -1 for f in fields]
        index = reading.index[is_indexed]
        direct = plan.sensors.direct[index]
        own_field = np.array(with_unit)[plan.layout.field_numbers[index]]
        number[is_indexed] = np.where(direct >= 0, direct, own_field)
    numbers, place = np.unique(
        np.where(reading.sensor >= 0, reading.sensor, number), return_inverse=True
    )
    ends = [group.numbers.stop for group in plan.sensors.groups]
    has_units = any(field.units for field in fields)

    def target(number: int) -> Target:
        name, spec, field = names[number], None, None
        if number >= len(sensors):
            field = fields[number - len(sensors)]
        elif number < len(plan.sensors):
            spec = plan.spec.sensors[int(np.searchsorted(ends, number, side="right"))]
            if has_units and plan.sensors.reads_one_field[number]:
                field = fields[plan.layout.field_numbers[plan.sensors.anchors[number]]]
        given = table.units.get(name) or (table.units.get(field.name) if field else None)
        own = field.units if field else None
        if field and _SALINITY.search(field.name) and _PRACTICAL.fullmatch(field.units):
            codes = np.unique(reading.unit[numbers[place] == number]).tolist()
            met = [reading.units[code] for code in codes if code >= 0]
            own = next(filter(_PRACTICAL.fullmatch, met), own)
        return Target(
            name,
            (spec.units if spec else None) or own or given,
            given or "",
            is_log=spec is not None and spec.transform == "log",
            is_anomaly=field is not None and field.is_anomaly,
        )

    targets = [target(number) for number in numbers[numbers >= 0].tolist()]
    return converted(reading, place - np.count_nonzero(numbers < 0), targets)
