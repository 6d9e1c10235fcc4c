"""The unit that a file, or else `table.units`, gives to each value."""

import re
from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from service.formats.observations.axes import units_key
from service.formats.observations.codes import labels
from service.formats.observations.frame import Column, Frame, Roles, Rows, ValueColumn
from service.formats.observations.headings import unit_in
from service.formats.observations.names import Names, quote
from service.formats.observations.places import Places
from service.formats.units import conversion, kind_of
from service.schemas.table import Table

# The second row of a USGS file has widths and types, such as 14n, where others have units.
_NO_UNIT = re.compile(r"[-?]*|\d+[sdn]|n/?a|nan|none|null|unknown", re.IGNORECASE)
_IN_A_PREAMBLE = re.compile(
    r"\W{0,9}(?:units?|einheit|eenheid)\s*[:=;,\t][\s:;,\"]*([^;,\t\"]+)", re.I
)


def read_units(
    frame: Frame,
    rows: Rows,
    roles: Roles,
    table: Table,
    names: Names,
    places: Places,
    numbers: dict[int, Floats],
) -> tuple[Ints, tuple[str, ...]]:
    """Rows by series, each value's place among the units, or -1; and the units.

    The errors and offsets among `numbers` are brought to the units of their values.
    """
    defaults = ["", *dict.fromkeys(table.units.values())]
    place = {name: defaults.index(unit) for name, unit in table.units.items()}
    of_sensor = np.array([*(place.get(name, 0) for name in names.all), 0])
    # A file need not name the only field.
    of_axes = [units_key(table, frame.columns[c].name, i) for i, c in enumerate(roles.location)]
    of_fields = [code for name, code in place.items() if name not in (*names.all, *of_axes)]
    unnamed = of_fields[0] if len(of_fields) == 1 else 0
    of_field = np.array([*(place.get(name, 0) for name in places.fields), unnamed])
    given = np.where(places.sensor >= 0, of_sensor[places.sensor], of_field[places.field])
    known: dict[str, int] = {}
    columns = []
    for i, series in enumerate(roles.series):
        columns.append(
            unit := _of_values(frame, rows, roles, series, (given[:, i], defaults), known)
        )
        beside = {"sd": series.sd, "variance": series.variance, "offset": roles.offset}
        for setting, column in beside.items():
            if column is not None:
                numbers[column] = _rescaled(frame, column, numbers[column], unit, [*known], setting)
    return np.column_stack(columns), tuple(known)


def _of_values(
    frame: Frame,
    rows: Rows,
    roles: Roles,
    series: ValueColumn,
    fallback: tuple[Ints, Sequence[str]],
    known: dict[str, int],
) -> Ints:
    """Each row's number in `known`, which grows, or -1. `fallback` is from `table.units`, coded."""
    whole = _of_column(frame.columns[series.value])
    if not whole and len(roles.series) == 1:
        stated = (
            found[1].strip()
            for line in frame.preamble
            if (found := _IN_A_PREAMBLE.match(line[:200]))
        )
        whole = next(filter(kind_of, stated), "")
    own, cells = np.zeros(len(rows.line), dtype=np.int64), [""]
    if series.unit is not None:
        own, cells = labels(rows.cells[series.unit])
    given, defaults = fallback
    pairs, place = np.unique(own * len(defaults) + given, return_inverse=True)
    units = []
    for pair in pairs.tolist():
        cell, default = _tidy(cells[pair // len(defaults)]), defaults[pair % len(defaults)]
        unit = cell or whole or default
        # In a heading, the A of "Level (A)" is no ampere.
        if default and not conversion(unit, default) and not (cell and kind_of(cell)):
            frame.how.notes.append(f"table.units gives {quote(default)} in place of {quote(unit)}.")
            unit = default
        units.append(known.setdefault(unit, len(known)) if unit else -1)
    return np.array(units, dtype=np.int64)[place]


def _rescaled(
    frame: Frame, column: int, numbers: Floats, unit: Ints, units: Sequence[str], setting: str
) -> Floats:
    """A column of errors or offsets, whose heading may state another unit than the values have."""
    own = _of_column(frame.columns[column])
    scales = np.ones(len(units) + 1)
    for code in np.unique(unit[unit >= 0]).tolist() if own else ():
        wanted = f"({units[code]})2" if setting == "variance" else units[code]
        found = conversion(own, wanted)
        if found is None and setting == "variance" and (root := conversion(own, units[code])):
            scales[code] = root.scale**2  # labelled with the unit of its square root
        elif found and not (found.shift and setting == "offset"):
            scales[code] = found.scale
        elif kind_of(own) and kind_of(wanted):
            raise InputError(
                f"table.{setting}",
                f"the column {quote(frame.columns[column].name)} is in {quote(own)}, and the "
                f"values in {quote(units[code])}; give both in one unit",
            )
    with np.errstate(over="ignore"):
        return np.asarray(numbers * scales[unit])


def _of_column(column: Column) -> str:
    return _tidy(column.units) or _tidy(unit_in(column.name))


def _tidy(unit: str) -> str:
    unit = re.sub(r"^[(\[]([^()]*)[)\]]$", r"\1", unit.strip()[:100]).strip()
    return "" if _NO_UNIT.fullmatch(unit) else unit
