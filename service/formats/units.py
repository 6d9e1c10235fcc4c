"""Units as files spell them: what they measure, and how to convert between them.

Pint knows the units. Products such as `kg m-2 s-1` are taken apart here, because Pint does not
read CF's notation, and would evaluate any arithmetic that a file put in its place.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Literal

Kind = Literal["length", "pressure", "angle", "temperature", "time", "number", "other"]

_KINDS: dict[Kind, str] = {
    **{"length": "m", "pressure": "Pa", "angle": "rad"},
    **{"temperature": "K", "time": "s", "number": "1"},
}
_DEGREES = r"(?:deg(?:rees?)?[ _.]*|° ?)"
# What observers mean, where Pint has no such name or means something else by it: to Pint, `mb` is
# a millibarn and `C` a coulomb.
_SPELLINGS = {
    rf"{_DEGREES}c|{_DEGREES}?(?:celsius|centigrade)|(?-i:o?C)": "degC",
    rf"{_DEGREES}f|{_DEGREES}?fahrenheit|(?-i:o?F)": "degF",
    rf"{_DEGREES}k|{_DEGREES}?kelvins?": "K",
    r"(?:deg(?:rees?)?|°)[ _]?(?:n|e|t|north|east|true)?": "degree",
    r"mb|mbar|millibars?": "mbar",
    r"hpa": "hPa",
    r"kpa": "kPa",
    r"(?:in|inches)[ _]?(?:hg|of mercury)": "inHg",
    r"mm[ _]?hg": "mmHg",
    r"kts?|knots?": "knot",
    r"cfs": "ft3/s",
    r"cms|cumecs?|m3s": "m3/s",
    r"ms-1|mps": "m/s",
    r"ls-1": "l/s",
    r"kmh|kmph": "km/h",
    r"%|pct": "percent",
    r"‰": "1e-3",
    r"ppmv|parts per million": "ppm",
    r"ppbv?|parts per billion": "1e-9",
    r"dimensionless|unitless|fraction": "1",
}
_IN_CAPITALS = re.compile(r"(?:(?:[CKM]?M|FT|IN|S|H|HR|MPH)[23]?/?)+")
_FACTOR = re.compile(
    r" *(?P<join>[/.*·]?) *(?:\((?P<group>[^()]+)\)|(?P<name>°?[^\W\d]+|%)"
    r"|(?P<number>\d+(?:\.\d+)?(?:[eE][-+]?\d\d?)?))"
    r"(?:(?:\^|\*\*)?(?P<power>[-+]?\d)(?!\d))?"
)


@dataclass(frozen=True)
class Conversion:
    """new = scale * old + shift. A difference, such as an error's sd, takes only the scale."""

    scale: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class _Unit:
    """A reading x is size * x + zero in base units, of which the radian is one."""

    size: float
    powers: frozenset[tuple[str, float]]
    zero: float = 0.0


def kind_of(unit: str) -> Kind | None:
    """What a unit measures; None if it is not known."""
    if _parse(unit) is None:
        return None
    return next((kind for kind, base in _KINDS.items() if conversion(unit, base)), "other")


def conversion(source: str, target: str) -> Conversion | None:
    """None if the two measure different things, or either is unknown and they are spelled apart."""
    if source.split() == target.split():
        return Conversion()
    old, new = _parse(source), _parse(target)
    if old is None or new is None:
        return Conversion() if old is new and source.casefold() == target.casefold() else None
    if old.powers != new.powers:
        return None
    return Conversion(_tidy(old.size / new.size), _tidy((old.zero - new.zero) / new.size))


def _tidy(number: float) -> float:
    """So that a foot is 0.3048 m, and not 0.30479999999999996."""
    short = float(f"{number:.11g}")
    return short if abs(short - number) < 1e-14 * abs(number) else number


@cache
def _registry() -> Any:
    import pint  # takes half a second, and most files need no conversion

    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def _parse(text: str) -> _Unit | None:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").strip()
    text = text.removeprefix("wmoUnit:")
    if not 0 < len(text) <= 80:
        return None
    text = _usual(text.lower() if _IN_CAPITALS.fullmatch(text) else text).replace(" per ", "/")
    text = re.sub(r"(?i)\bcubic (\w+)", r"\g<1>3", re.sub(r"(?i)\bsquare (\w+)", r"\g<1>2", text))
    size, zero, powers, position = 1.0, 0.0, Counter[str](), 0
    while position < len(text):
        if not (found := _FACTOR.match(text, position)) or not (factor := _factor(found)):
            return None
        power = int(found["power"] or 1) * (-1 if found["join"] == "/" else 1)
        if not 1e-30 < factor.size < 1e30 or not 1e-30 < (size := size * factor.size**power) < 1e30:
            return None
        for base, exponent in factor.powers:
            powers[base] += round(exponent * power)
        zero, position = factor.zero or zero, found.end()
    left = frozenset(pair for pair in powers.items() if pair[1])
    # Within a product, a degree is a difference.
    return _Unit(size, left, zero if left == {("kelvin", 1)} else 0.0)


def _usual(text: str) -> str:
    return next((new for old, new in _SPELLINGS.items() if re.fullmatch(old, text, re.I)), text)


def _factor(found: re.Match[str]) -> _Unit | None:
    if found["number"]:  # but 10-3 may be a power or a range
        is_clear = not found["power"] or "^" in found[0] or "**" in found[0]
        return _Unit(float(found["number"]), frozenset()) if is_clear else None
    if found["group"] or _usual(found["name"]) != found["name"]:
        return _parse(found["group"] or _usual(found["name"]))
    word = found["name"]
    is_capitalised = len(word) > 3 and (word.istitle() or word.isupper())
    try:
        name = _registry().get_name(word.lower() if is_capitalised else word)
        zero, one, two = (_registry().Quantity(x, name).to_root_units() for x in (0, 100, 200))
    except Exception:  # Pint has several errors for a name that it cannot use
        return None
    if abs(two.m - 2 * one.m + zero.m) > 1e-9 * abs(one.m):  # logarithmic, as the decibel is
        return None
    return _Unit(_tidy((one.m - zero.m) / 100), frozenset(one.unit_items()), zero.m)
