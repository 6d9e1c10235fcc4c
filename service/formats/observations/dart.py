"""DART observation sequences (obs_seq) in ASCII."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import Coordinate
from service.formats.observations.frame import Cells, Column, Flag, Frame, Roles, Rows, ValueColumn
from service.formats.observations.numerals import to_numbers
from service.schemas.reading import HowRead

_MISSING = -888888.0
# DART's codes for a vertical coordinate; the surface (-1) and "undefined" (-2) give no level.
_VERTICAL = {1: "level", 2: "pressure", 3: "height", 4: "scale_height"}
_AXES = {
    axis.name: axis
    for axis in (
        Coordinate("latitude", "latitude", "degrees"),
        Coordinate("longitude", "longitude", "degrees"),
        Coordinate("level", "level number", "from 1"),
        Coordinate("pressure", "pressure", "Pa"),
        Coordinate("height", "distance", "m"),  # which is a depth to DART's ocean models
        Coordinate("scale_height", "quantity"),
    )
}
# Incoming flags up to DART's default input_qc_threshold pass, and so do its own of 0 to 3, which
# are those of observations that it assimilated or evaluated.
_ACCEPTED = ("", 0, 1, 2, 3)
_RECORD = re.compile(r"^ *OBS +\d+ *\n", re.MULTILINE)


@dataclass(frozen=True)
class _Record:
    copies: Sequence[str]
    geometry: str = ""
    place: Sequence[float] = (np.nan,) * 4
    kind: int = 0
    days: float = np.nan
    variance: str = ""


def is_dart(text: bytes) -> bool:
    return re.match(rb"\s*obs_sequence\s+obs_(type|kind)_definitions", text[:200]) is not None


def open_dart(text: bytes, how: HowRead) -> Frame:
    header, *blocks = _RECORD.split(text.decode())
    kinds, copies, flags, promised = _header(header)
    if len(blocks) < promised:
        how.notes.append(f"The file is cut short: it has {len(blocks)} of {promised} observations.")
    line = np.cumsum([header.count("\n") + 1] + [block.count("\n") + 1 for block in blocks])[:-1]
    blank = _Record([""] * len(copies))
    records = [_record(block, len(copies)) or blank for block in blocks]
    geometry = next((record.geometry for record in records if record.geometry), "loc3d")
    place = np.array([record.place for record in records]).reshape(-1, 4)
    kind = np.array([record.kind for record in records], dtype=np.float64)

    cells: dict[str, Cells] = {
        "time": np.array([record.days for record in records]),
        "type": np.array([kinds.get(record.kind, "") for record in records], dtype=object),
        # A negative type observes an element of the state itself, counted from 1.
        "index": np.where(kind < 0, -kind - 1, np.nan),
        "error_variance": _numbers([record.variance for record in records]),
    }
    vertical = np.array([_VERTICAL.get(code, "") for code in place[:, 3].tolist()], dtype=object)
    if geometry in ("loc3d", "loc2s"):
        # Rounding undoes the trip through radians, so that 40.01 degrees is 40.01 again.
        degrees = np.degrees(place[:, :2].clip(-100, 100)).round(10)
        cells |= {"latitude": degrees[:, 1], "longitude": degrees[:, 0]}
        levels = [name for name, _ in Counter(filter(None, vertical)).most_common()]
        cells |= {name: np.where(vertical == name, place[:, 2], np.nan) for name in levels}
        axes = ["latitude", "longitude", *levels[:1]]
    else:
        levels, axes = [], ["x", "y", "z"][: {"loc1d": 1, "loc2d": 2}.get(geometry, 3)]
        cells |= {name: place[:, i] for i, name in enumerate(axes)}
    names, first_copy = [*cells, *copies], len(cells)

    def load(wanted: Sequence[int]) -> Rows:
        loaded = {
            i: cells[names[i]]
            if i < first_copy
            else _numbers([record.copies[i - first_copy] for record in records])
            for i in wanted
        }
        rows = Rows(line, loaded)
        broken = np.array([record is blank for record in records], dtype=bool)
        rows.drop(broken, "file", lambda _: "the observation is incomplete or damaged")
        undefined = (kind >= 0) & (cells["type"] == "")
        rows.drop(undefined, "file", lambda i: f"the header defines no type {kind[i]:.0f}")
        for level in {names[i] for i in wanted} & set(_VERTICAL.values()):
            rows.drop(
                (vertical != "") & (vertical != level),
                "table.location",
                lambda i: f"its level is a {vertical[i]}, unlike the third of table.location",
            )
        return rows

    observed = next((i for i, name in enumerate(copies) if "obs" in name.lower()), 0)
    own = [Flag(i, _ACCEPTED) for i in range(len(names) - flags, len(names))]
    roles = Roles(
        time=[0],
        field=1,
        index=2,
        series=[ValueColumn(first_copy + observed, variance=3, flags=own)],
        location=[names.index(name) for name in axes],
        levels=[names.index(name) for name in levels],
    )
    columns = [
        Column("time", "days since 1601-01-01T00:00Z"),
        *(Column(name, axis=_AXES.get(name)) for name in names[1:]),
    ]
    return Frame(
        columns, load, how, roles=roles, is_closed=True, is_empty=not blocks and not promised
    )


def _header(text: str) -> tuple[dict[int, str], list[str], int, int]:
    """The names of the types and of the copies and flags, and how many flags and rows."""
    counts = re.search(
        r"num_copies: *(\d{1,6}) +num_qc: *(\d{1,6})\s+num_obs: *(\d{1,12}) .*\n", text
    )
    if counts is None:
        raise InputError("file", "its obs_seq header lacks num_copies, num_qc or num_obs")
    if int(counts[1]) == 0:
        raise InputError("file", "this obs_seq only defines observations, and holds no values")
    kinds = re.findall(r"^ *(\d{1,9}) +(\S+) *$", text[: counts.start()], re.MULTILINE)
    total = int(counts[1]) + int(counts[2])
    copies = [" ".join(line.split()) for line in text[counts.end() :].split("\n")[:total]]
    if len(copies) < total:
        raise InputError("file", "its obs_seq header is cut short")
    return {int(code): name for code, name in kinds}, copies, int(counts[2]), int(counts[3])


def _record(block: str, copies: int) -> _Record | None:
    """Some types put more lines after their kind, so the time and error are read from the end."""
    lines = [line.strip() for line in block.strip().split("\n")]
    try:
        _links, obdef, geometry, *rest = lines[copies:]
        at_kind = rest.index("kind")
        place = [float(word) for word in " ".join(rest[:at_kind]).split()]
        kind, *_, time, variance = rest[at_kind + 1 :]
        seconds, days = map(int, time.split())
        if obdef != "obdef" or len(variance.split()) != 1 or abs(int(kind)) > 2**53:
            return None
        place = [*place, *[np.nan] * 4][:4]
        return _Record(
            lines[:copies], geometry.lower(), place, int(kind), days + seconds / 86400, variance
        )
    except (ValueError, OverflowError):
        return None


def _numbers(texts: list[str]) -> Cells:
    return to_numbers(np.array(texts, dtype=object), missing=[_MISSING])
