"""The columns that speak of a column of values: its quality flags and its unit."""

from dataclasses import replace

from da_engine.core.errors import InputError
from service.formats.observations import headings
from service.formats.observations.frame import Column, Flag, Frame, Roles, ValueColumn
from service.formats.observations.names import quote


def with_companions(frame: Frame, roles: Roles, stated: list[Flag]) -> Roles:
    """`stated` are the flags of `table.flag`."""
    names = [column.name for column in frame.columns]
    taken = {*roles.essential(), *roles.ignored, *(flag.column for flag in stated)}
    free = [] if frame.is_closed else [i for i in range(len(names)) if i not in taken]
    units = [i for i in free if headings.is_unit(names[i])]
    flags = [
        i
        for i in free
        if i not in roles.where and (headings.is_flag(names[i]) or frame.columns[i].meanings)
    ]
    doubtful = [i for i in free if i not in roles.where and _may_be_flag(frame.columns[i])]
    owners = headings.Owners(names)
    owner = {i: owners.of(i) for i in (*units, *flags, *doubtful, *(f.column for f in stated))}
    # What the format ties to a variable belongs to it, whatever its name.
    tied: dict[int, set[int]] = {}
    for series in frame.roles.series:
        for flag in series.flags:
            tied.setdefault(flag.column, set()).add(series.value)
    unused = set(free) - {*roles.where, *flags}
    values = {series.value for series in roles.series}

    def speaks_for(flag: Flag, series: ValueColumn) -> bool:
        read = values & tied.get(flag.column, {owner[flag.column]})
        return series.value in read or not read

    def completed(series: ValueColumn) -> ValueColumn:
        own = [flag for flag in series.flags if flag.column not in (*roles.ignored, *roles.where)]
        found = [i for i in flags if owner[i] in (series.value, None) and i not in tied]
        found += [i for i in doubtful if owner[i] == series.value and i not in (*flags, *tied)]
        if (after := series.value + 1) in unused and _is_terse_flag(frame.columns[after]):
            found.append(after)
        chosen = [flag for flag in stated if speaks_for(flag, series)] or own
        return replace(
            series,
            flags=(*chosen, *map(Flag, found)),
            unit=_unit_column(
                names,
                [i for i in units if owner[i] == series.value]
                or [i for i in units if owner[i] is None],
            ),
        )

    return replace(roles, series=[completed(series) for series in roles.series])


def _may_be_flag(column: Column) -> bool:
    if headings.words(column.name)[-1:] == ["attributes"]:  # GHCN's flags, or else GSOD's counts
        return not any(cell.isalnum() for cell in column.sample)
    return headings.may_be_flag(column.name)


def _is_terse_flag(column: Column) -> bool:
    """Tell a Q of single digits or letters from a discharge, and a symbol from a share's."""
    lengths = {len(cell) for cell in column.sample} - {0}
    if headings.words(column.name)[:1] in (["symbol"], ["sym"]):
        return lengths <= {1}
    return column.name in ("Q", "q") and lengths == {1}


def _unit_column(names: list[str], found: list[int]) -> int | None:
    found = [i for i in found if len(headings.words(names[i])) == 1] or found
    if len(found) > 1:
        raise InputError(
            "table.ignore",
            f"both {quote(names[found[0]])} and {quote(names[found[1]])} may hold the unit of the "
            "values; name those that do not",
        )
    return found[0] if found else None
