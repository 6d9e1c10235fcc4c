"""Numbers and gaps, as tables spell them. Every number goes through Python's own `float`."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from service.formats.observations.frame import Cells
from service.formats.observations.names import quote

Mark = Literal[".", ","]

BAD = np.inf
"""Stands for a cell that is neither a finite number nor a gap."""

GAPS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "m", "mm", "missing", "nan", "na", "n/a"}
    | {"n.a.", "#n/a", "<na>", "null", "none", "nil"}
)

_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_AMBIGUOUS = {mark: rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}-?" for mark in _OTHER}
# A number that makes sense only if `mark` is the decimal mark.
_PROOF = {
    mark: re.compile(
        rf"^ *+(?!{_AMBIGUOUS[mark]} *$)[-+\u2212]?(?:[\d{other} '\xa0\u202f]{{0,30}}[{mark}]\d+"
        rf"(?:[eE][-+]?\d+)?|[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}})-? *$",
        re.MULTILINE,
    )
    for mark, other in _OTHER.items()
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}


def decimal_mark(used: str, context: str, *, commas_likely: bool) -> Mark:
    """The decimal mark of the cells in `used`, one a line; other cells may help to settle it."""
    if "," not in used and not (commas_likely and "." in used):
        return "."
    if not commas_likely and (packed := re.search(r"^[-+]0\d{3,},\d$", used, re.MULTILINE)):
        raise InputError(
            "table.decimal",
            f"{quote(packed[0])} looks like a number and its quality code, as in NOAA's hourly "
            'files; put them in two columns, or set table.decimal to "," if it is one number',
        )
    for text in (used, context):
        points, commas = _proofs(text, "."), _proofs(text, ",")
        if max(points, commas) > 3 * min(points, commas):  # the odd one out is listed by its line
            return "." if points > commas else ","
        if points and text is used:
            raise InputError(
                "table.decimal",
                'some numbers have a decimal point and others a comma; set it to "." or ","',
            )
    either = _AMBIGUOUS[","] + (f"|{_AMBIGUOUS['.']}" if commas_likely else "")
    if found := re.search(rf"^ *(?:{either}) *$", used, re.MULTILINE):
        raise InputError(
            "table.decimal",
            f"{quote(found[0])} may have a decimal mark or a thousands separator, and no other "
            'number settles it; set table.decimal to "." or ","',
        )
    return "."


def _proofs(text: str, mark: Mark) -> int:
    other = re.escape(_OTHER[mark])
    if mark not in text and not re.search(rf"{other}\d{{3}}{other}", text):  # spares a slow scan
        return 0
    return sum(1 for _ in islice(_PROOF[mark].finditer(text), 10_000))


def to_numbers(cells: Cells, mark: Mark = ".", missing: Sequence[float | str] = ()) -> Floats:
    """Floats, with NaN for a gap and `BAD` for anything else."""
    words = {marker.strip().casefold() for marker in missing if isinstance(marker, str)}
    if cells.dtype != object:
        numbers = cells.astype(np.float64)
    else:
        try:
            numbers = _plain(cells, mark)
        except ValueError:
            codes, distinct = pd.factorize(cells)
            gaps = GAPS | words
            numbers = np.array([_one(cell, mark, gaps) for cell in distinct.tolist()])[codes]
    sentinels = [_one(m, mark, GAPS) if isinstance(m, str) else m for m in missing]
    numbers[np.isin(numbers, [each for each in sentinels if np.isfinite(each)])] = np.nan
    numbers[np.isinf(numbers)] = np.nan if "inf" in words else BAD
    return numbers


def _plain(cells: Cells, mark: Mark) -> Floats:
    """The quick way, for a column of nothing but ordinary numbers and the commonest gaps."""
    text = "\n".join(cells.tolist())
    if "_" in text or _OTHER[mark] in text:  # float() would take 1_000
        raise ValueError
    if mark == ",":
        cells = np.array(text.replace(",", ".").split("\n"), dtype=object)
    try:
        return cells.astype(np.float64)
    except ValueError:
        gaps = pd.Index(cells, dtype=object).isin(["", "-", "MM", "NA"])
        return np.where(gaps, "nan", cells).astype(np.float64)


def _one(cell: str, mark: Mark, gaps: frozenset[str]) -> float:
    cell = cell.strip().casefold()
    if cell in gaps:
        return np.nan
    if not cell.isascii():
        if any(digit in cell for digit in "²³¹"):  # NFKC would turn 10² into 102
            return BAD
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if cell.endswith("-"):  # as ledgers and some loggers write a negative number
        cell = f"-{cell[:-1]}"
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if "_" in cell or _OTHER[mark] in cell:
        return BAD
    try:
        return float(cell.replace(",", ".").replace("d+", "e+").replace("d-", "e-"))  # Fortran
    except ValueError:
        return BAD


def why_no_number(cell: object) -> str:
    """The rest of a sentence about a cell that `to_numbers` found `BAD`."""
    text = str(cell).strip()[:60]
    if re.fullmatch(r"\([\d.,]+\)", text):
        return "may be a negative number or an estimate; write it without brackets"
    if re.fullmatch(r"[-+]?[\d.,]*\d *[^\d.,]+", text):
        return "has a unit or a flag after the number; put that in a column of its own"
    return "is not a finite number; if it marks a gap, add it to table.missing"
