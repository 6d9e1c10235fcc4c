"""Bringing the values of a file to the units of the sensors that they belong to."""

import numpy as np

from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from service.formats.observations.converting import Target, converted
from service.schemas.reading import Reading
from service.schemas.table import Table


def in_own_units(plan: Plan, reading: Reading, table: Table) -> Reading:
    """Convert to a sensor's `units`; or else to the unit in `table.units`, which others are in."""
    if not reading.units and not table.units:
        return reading
    sensors, fields = plan.row_names, [field.name for field in plan.layout.fields]
    if unknown := table.units.keys() - {*sensors, *fields}:
        reason = unknown_name("sensor or field", min(unknown), [*sensors, *fields])
        raise InputError("table.units", reason)

    # Sensors and inputs are numbered first, and then fields.
    of_field = [len(sensors) + fields.index(f) if f in fields else -1 for f in reading.fields]
    number = np.array([*of_field, len(sensors) if len(fields) == 1 else -1])[reading.field]
    is_indexed = (reading.index >= 0) & (reading.index < plan.n)
    number[reading.index >= 0] = -1
    number[is_indexed] = plan.sensors.direct[reading.index[is_indexed]]
    numbers, place = np.unique(
        np.where(reading.sensor >= 0, reading.sensor, number), return_inverse=True
    )
    ends = [group.numbers.stop for group in plan.sensors.groups]

    def target(number: int) -> Target:
        name = sensors[number] if number < len(sensors) else fields[number - len(sensors)]
        given = table.units.get(name)
        if number >= len(plan.sensors):
            return Target(name, given, given or "")
        spec = plan.spec.sensors[int(np.searchsorted(ends, number, side="right"))]
        return Target(name, spec.units or given, given or "", spec.transform == "log")

    targets = [target(number) for number in numbers[numbers >= 0].tolist()]
    return converted(reading, place - np.count_nonzero(numbers < 0), targets)
