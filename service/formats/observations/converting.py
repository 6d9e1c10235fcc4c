"""From the units of a file to those of what it observes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.errors import InputError
from service.formats.observations.codes import listing
from service.formats.observations.names import quote
from service.formats.units import Conversion, conversion, kind_of
from service.schemas.reading import Reading


@dataclass(frozen=True)
class Target:
    """A sensor, an input or a field."""

    name: str
    units: str | None
    assumed: str = ""
    """The unit of values that state none."""
    is_log: bool = False
    """Whether errors are those of the logarithm, which no unit changes."""
    is_anomaly: bool = False
    """Whether values are differences, which take no shift."""


def converted(reading: Reading, target: Ints, targets: Sequence[Target]) -> Reading:
    """`target` is each row's place in `targets`, or -1. One without units takes any single unit."""
    counts = (target >= 0) & ~np.isnan(reading.value) & (reading.flag == b"")
    width = len(reading.units) + 1
    pair = np.where(target >= 0, target * width + reading.unit + 1, -1)
    pairs, place = np.unique(pair, return_inverse=True)
    met: dict[int, dict[int, str]] = {}
    for number in np.unique(place[counts]).tolist():
        own, code = divmod(int(pairs[number]), width)
        met.setdefault(own, {})[number] = reading.units[code - 1] if code else targets[own].assumed

    scale, error_scale = np.ones((2, len(pairs)))
    shift = np.zeros(len(pairs))
    how = reading.how.model_copy(deep=True)
    for own, units in met.items():
        goal, stated = targets[own], [unit for unit in units.values() if unit]
        if stated and len(how.units) < 100:
            how.units[goal.name] = ", ".join(stated[:6])
        for number, unit in units.items():
            found = _conversion(unit, goal, stated) if unit else Conversion()
            found = Conversion(found.scale) if goal.is_anomaly else found
            if found == Conversion():
                continue
            if len(stated) < len(units):
                raise InputError(
                    "table.units",
                    f"some values of {quote(goal.name)} are in {quote(unit)}, and others state no "
                    "unit; give theirs",
                )
            if found.shift and reading.offset[place == number].any():
                raise InputError(
                    "table.offset",
                    f"an offset in {quote(unit)} may be a temperature or a difference, so it "
                    f"cannot be converted; give the sensor {quote(goal.name)} the file's units",
                )
            scale[number], shift[number] = found.scale, found.shift
            error_scale[number] = 1 if goal.is_log else found.scale**2
            if len(how.notes) < 100:
                how.notes.append(
                    f"Values of {quote(goal.name)} were converted from {unit} to {goal.units}."
                )
    with np.errstate(over="raise"):
        try:
            return replace(
                reading,
                value=reading.value * scale[place] + shift[place],
                offset=reading.offset * scale[place],
                variance=reading.variance * error_scale[place],
                how=how,
            )
        except FloatingPointError:
            raise InputError(
                "table.missing", "a number is too large to convert; is it a gap?"
            ) from None


def _conversion(unit: str, goal: Target, stated: Sequence[str]) -> Conversion:
    name = quote(goal.name)
    if goal.units is None:
        if conversion(unit, stated[0]) == Conversion():
            return Conversion()
        raise InputError(
            "table.units",
            f"the column of units gives {name} in {listing(stated)}; name the unit to convert them "
            "to, here or in the sensor's units, or choose one with table.where",
        )
    if found := conversion(unit, goal.units):
        return found
    if kind_of(unit) and kind_of(goal.units):
        raise InputError(
            "table.units",
            f"the file gives {name} in {quote(unit)}, which cannot be converted to "
            f"{quote(goal.units)}; choose other rows with table.where, or give the true unit",
        )
    unknown = goal.units if kind_of(unit) else unit
    raise InputError(
        "table.units",
        f"the file gives {name} in {quote(unit)} and it is wanted in {quote(goal.units)}, but "
        f"{quote(unknown)} is not a known unit; give the file's unit in a usual spelling, as in "
        f'{{"{goal.name}": "{goal.units}"}}',
    )
