"""Matching the names in a file to the names that a stream knows."""

import re
import unicodedata
from collections.abc import Sequence

from service.schemas.table import Table

# What a column's name says about the part of a time that it holds.
_TIME_WORDS = {
    "stamp": "datetime timestamp validtime obstime observationtime datumzeit zeitpunkt zeitstempel",
    "date": "date datum fecha yyyymmdd",
    "time": "time t zeit uhrzeit heure hora tid tijd hhmm hhmmss hrmn hrmin hourminute timeofday",
    "year": "year yr yy yyyy jahr jaar année annee año",
    "month": "month mon mo mm monat maand mois mes",
    "day": "day dd dy da tag dag jour día dia",
    "yearday": "doy dayofyear yday",
    "hour": "hour hr hh stunde uur",
    "minute": "minute min mn mi minuto minuut",
    "second": "second sec ss",
    "zone": "tz tzcd timezone",
    "step": "step",
}
_TIME_PARTS = {word: part for part, words in _TIME_WORDS.items() for word in words.split()}


def fold(name: str) -> str:
    """A name without the differences that people do not see: case, spacing, character width."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """A folded name without its unit in brackets."""
    return re.sub(r"[(\[][^(\[]*[)\]]$", "", fold(name))


def time_part(name: str) -> str | None:
    """Which part of a time a column of this name holds, if any."""
    return _TIME_PARTS.get(re.sub(r"[\W_]|utc$|gmt$|local$", "", bare(name[:100])))


def quote(cell: object) -> str:
    """A cell, short enough for a message."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


class Names:
    """The sensors and inputs of a stream, and the names by which a file may refer to them."""

    def __init__(self, table: Table, sensors: Sequence[str], inputs: Sequence[str]) -> None:
        self.sensors = sensors
        self.all = [*sensors, *inputs]
        self.wanted = [*table.named_columns, *table.rename, *self.all, *table.where]
        self.wanted += [rule.column for rule in table.flags]
        self._headings = {fold(name) for name in (*table.named_columns, "value", "sensor")}
        self._rename = {fold(old): new for old, new in table.rename.items()} | table.rename
        self._exact = {name: code for code, name in enumerate(self.all)}
        self._folded: dict[str, int] = {}
        for name, code in self._exact.items():
            # Sensors `T` and `t` can be told apart only by their exact names.
            self._folded[fold(name)] = -1 if fold(name) in self._folded else code

    def renamed(self, name: str) -> str | None:
        """What `table.rename` makes of a name, if it mentions it."""
        return (
            self._rename.get(name) or self._rename.get(fold(name)) or self._rename.get(bare(name))
        )

    def code(self, name: str) -> int:
        """The position of a file's name among the sensors and inputs, or -1."""
        name = self.renamed(name) or name
        if name in self._exact:
            return self._exact[name]
        # A spreadsheet turns the station 12 into 12.0, and a heading may carry a unit.
        spellings = (fold(name), fold(name).removesuffix(".0"), bare(name))
        return next((self._folded[each] for each in spellings if each in self._folded), -1)

    def mentions(self, cell: str) -> bool:
        """Whether the stream or its `table` knows this name."""
        return fold(cell) in self._headings or self.code(cell) >= 0 or bool(self.renamed(cell))

    def is_heading(self, cell: str) -> bool:
        """Whether a cell names a column with a role, which a cell of data would not."""
        return fold(cell) in self._headings or (self.code(cell) < 0 and bool(time_part(cell)))
