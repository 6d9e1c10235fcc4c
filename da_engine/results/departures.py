"""How far one analysis's observations lie from its background and from itself, field by field."""

import numpy as np

from da_engine.core.arrays import Ints, Number, number
from da_engine.core.document import Document
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import is_analysed
from da_engine.results.outcomes import Fits


class Departures(Document):
    """Of the assimilated observations of one field; for a log sensor, of their logarithms."""

    count: int
    """How many observations."""
    units: str | None
    """The field's, if its file states them."""
    innovation_mean: Number
    """O-B: of observation minus background."""
    innovation_rms: Number
    """O-B: of observation minus background."""
    residual_mean: Number
    """O-A: of observation minus analysis."""
    residual_rms: Number
    """O-A: of observation minus analysis."""


def fields_read(plan: Plan, rows: Observations) -> Ints:
    """The field of which each row is a plain value, or -1."""
    sensors, of_sensor = plan.sensors, np.full(len(plan.row_names) + 1, -1)
    is_plain = sensors.reads_one_field & ~sensors.is_log
    of_sensor[: len(sensors)] = np.where(is_plain, sensors.anchors, -1)
    variable = np.where(rows.index >= 0, rows.index, of_sensor[rows.sensor])
    field = np.where(rows.field >= 0, rows.field, plan.layout.field_numbers[variable])
    return np.where(rows.predicted >= 0, -1, field)


def by_field(plan: Plan, rows: Observations, fits: Fits) -> dict[str, Departures]:
    """Rows that are no plain value of a field go under `sensors.N`, or else `predicted`."""
    used = is_analysed(fits.verdict)
    rows, fits, fields = rows.where(used), fits.where(used), plan.layout.fields
    ends = [group.numbers.stop for group in plan.sensors.groups]
    entry = np.where(rows.sensor >= 0, np.searchsorted(ends, rows.sensor, side="right"), len(ends))
    field = fields_read(plan, rows)
    group = np.where(field >= 0, field, len(fields) + entry)
    labels = [(one.name, one.units or None) for one in fields]
    labels += [(f"sensors.{entry}", None) for entry in range(len(ends))] + [("predicted", None)]
    departures = {}
    for own in np.unique(group).tolist():
        (name, units), part = labels[own], fits[group == own]
        departures[name] = Departures(
            count=len(part),
            units=units,
            innovation_mean=number(part.innovation.mean()),
            innovation_rms=number(np.sqrt(np.mean(part.innovation**2))),
            residual_mean=number(part.residual.mean()),
            residual_rms=number(np.sqrt(np.mean(part.residual**2))),
        )
    return departures
