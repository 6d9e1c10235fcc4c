"""The usual spellings of a date and time.

A column has few distinct shapes, such as 99/99/9999 99:99. Each is matched once, and its digits are
then read for all its rows at a time. That is quick for any spelling, and never takes "now" or
"2024.5" for a date, as general parsers do.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_engine.core.arrays import Ints
from service.formats.observations.frame import Cells
from service.schemas.zones import ABBREVIATIONS

_LONGEST = 48
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_NAME = "(?P<name>{})".format("|".join(_MONTHS))
_DAY = r"(?P<D>99?)(?:st|nd|rd|th)?"
_ZONE = r" *(?P<zone>z|ut|utc|[a-z]{1,3}[tz])? *(?:(?P<sign>[-+])(?P<zh>99?)(?::?(?P<zm>99))?)?"
_CLOCK = (
    # 06.30 alone may be decimal hours, but 06.30.00 cannot.
    r"(?P<h>99?)(?:(?:[:h ]|\.(?=99\.99))?(?P<m>99|(?<=[: ])9)"
    r"(?:(?:[: ]|(?<=9\.99)\.)?(?P<s>99|(?<=[: ])9)(?:[.,](?P<f>9+))?)?)?"
    rf" *(?:(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_THEN = rf"(?:(?:[t_]|[-:](?=99:99:99)|,? +(?:at )?){_CLOCK}| +(?:utc|gmt)(?P<utc>))?"
_PATTERNS = [
    re.compile(rf" *(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?{pattern} *")
    for pattern in (
        rf"(?P<Y>9999)(?P<sep>[-/. ])(?:(?P<M>99?)|{_NAME})(?P=sep)(?P<D>99?){_THEN}",
        rf"(?P<Y>9999)\. (?P<M>99?)\. (?P<D>99?)\.?{_THEN}",
        rf"(?P<Y>9999)(?P<M>99)(?P<D>99)(?:(?:[t_ ]|(?=(?:99)+(?!9))){_CLOCK})?",
        rf"(?P<D>99?)(?P<sep>[-/.])(?P<M>99?)(?P=sep)(?P<Y>9999|99)(?P<either>){_THEN}",
        rf"{_DAY}\.?[-/ ]?{_NAME}\.?,?[-/ ]?(?P<Y>9999|99){_THEN}",
        rf"{_NAME}\.?[-/ ]+{_DAY},?[-/ ]+(?P<Y>9999){_THEN}",
        rf"{_NAME} +{_DAY} {_CLOCK} (?P<Y>9999)",
        rf"(?P<Y>9999)-(?P<J>999){_THEN}",
        rf"(?P<Y>9999)(?:[-/m](?P<M>99?)|[-/ ]{_NAME})",
        r"(?P<M>99?)/(?P<Y>9999)",
        rf"{_NAME}[- ](?P<Y>9999)",
    )
]
_EAST_ASIAN = str.maketrans("年月日년월일", "-- .. ")
_TO_SHAPE = bytes.maketrans(b"012345678", b"9" * 9)


@lru_cache(maxsize=1024)
def _match(shape: bytes) -> re.Match[str] | None:
    text = shape.decode().rstrip("\0")
    return next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)


def _ascii(cell: str) -> bytes:
    text = unicodedata.normalize("NFKC", cell[:200]).translate(_EAST_ASIAN)
    plain = text.strip().encode("ascii", "replace")
    return plain if len(plain) <= _LONGEST else b"?"


def looks_like_date(cell: str) -> bool:
    return _match(_ascii(cell).lower().translate(_TO_SHAPE)) is not None


@dataclass
class Spelled:
    """The rows that share one spelling, and the numbers in them."""

    rows: Ints | slice
    match: re.Match[str]
    characters: NDArray[np.uint8]
    groups: dict[str, str | None] = field(init=False)

    def __post_init__(self) -> None:
        self.groups = self.match.groupdict()

    def has(self, part: str) -> bool:
        return self.groups.get(part) is not None

    def number(self, part: str, default: int = 0) -> Ints:
        """Y, M, D, J (day of the year), h, m, s, f (microseconds), or the offset's zh and zm."""
        if not self.has(part):
            named = _MONTHS.get(self.groups.get("name") or "") if part == "M" else None
            return np.full(len(self.characters), named or default)
        start, end = self.match.span(part)
        end = min(end, start + 6)  # Python, too, cuts a time off at the microsecond
        total = np.zeros(len(self.characters), dtype=np.int64)
        for position in range(start, end):
            total *= 10
            total += self.characters[:, position] - np.uint8(ord("0"))
        return total * 10 ** (6 - (end - start)) if part == "f" else total

    def offset_minutes(self) -> Ints | None:
        """Minutes east of Greenwich, or None if the spelling does not say."""
        hours = 0 if self.has("utc") else ABBREVIATIONS.get((self.groups.get("zone") or "").upper())
        if hours is None and not self.has("sign"):
            return None
        minutes = self.number("zh") * 60 + self.number("zm")
        if not self.has("sign"):
            return minutes + 60 * (hours or 0)
        return -minutes if self.groups["sign"] == "-" else minutes

    def layout(self, *, day_first: bool) -> str:
        """The spelling for people to read, such as DD/MM/YYYY hh:mm."""
        letters = list(self.match.string.upper())
        swap = {"D": "M", "M": "D"} if self.has("either") and not day_first else {}
        for part in filter(self.has, ("Y", "M", "name", "D", "J", "h", "m", "s", "f", "zh", "zm")):
            start, end = self.match.span(part)
            letters[start:end] = ({"name": "M"} | swap).get(part, part[-1]) * (end - start)
        return "".join(letters).strip()


def spellings(cells: Cells) -> Iterator[Spelled]:
    """The recognised spellings in a column of text."""
    text = cells.tolist()
    width = max(map(len, text), default=0)
    try:
        packed = cells.astype(f"S{width}") if 0 < width <= _LONGEST else None
    except UnicodeEncodeError:
        packed = None
    if packed is None:
        packed = np.array([_ascii(cell) for cell in text], dtype=bytes)
    characters = packed.view(np.uint8).reshape(len(packed), packed.itemsize)
    shapes = np.frombuffer(packed.tobytes().lower().translate(_TO_SHAPE), packed.dtype)
    for rows in _alike(shapes):
        if match := _match(bytes(shapes[rows][0])):
            yield Spelled(rows, match, characters[rows])


def _alike(shapes: Cells) -> Iterator[Ints | slice]:
    """The rows of each distinct shape. Most often the middle row's shape is that of nearly all."""
    if not len(shapes):
        return
    usual = shapes == shapes[len(shapes) // 2]
    if usual.all():
        yield slice(None)
        return
    yield np.flatnonzero(usual)
    rest = np.flatnonzero(~usual)
    codes, _ = pd.factorize(shapes[rest].astype(object))
    order = np.argsort(codes, kind="stable")
    yield from np.split(rest[order], np.flatnonzero(np.diff(codes[order])) + 1)
