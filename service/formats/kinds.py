"""Telling the kind of a coordinate from its CF attributes, its unit and its name."""

import re
from collections.abc import Mapping

from da_engine.geometry.coordinate import GEOGRAPHIC, HEIGHTS, PLANAR, Coordinate, Kind
from service.formats.units import kind_of

PRESSURE_UNITS = r"[hk]?pa|(hecto|kilo)?pascals?|(m|milli|d|deci)?bars?|mb|atm"
"""Those that are met on coordinates, to be known without loading the units library."""

_STANDARD_NAMES: dict[Kind, str] = {
    "parametric level": r"(atmosphere|ocean)_\w+_coordinate(_g\d)?|.*sigma.*pressure.*",
    "level number": "model_level_number",
    "latitude": "latitude",
    "longitude": "longitude",
    "x": "projection_x_coordinate|grid_longitude",
    "y": "projection_y_coordinate|grid_latitude",
    "pressure": r"(air|sea_water)_pressure\w*",
    "depth": r"depth(_below_\w+)?",
    "height above ground": "height(_above_sea_floor)?",
    "altitude": r"altitude|geopotential_height|height_above_\w+",
}
_UNITS: dict[Kind, str] = {
    "latitude": "(?!degrees$)(deg(rees?)?|°)[ _]?(n(orth)?|s(outh)?)",
    "longitude": "(deg(rees?)?|°)[ _]?(e(ast)?|w(est)?)",
    "pressure": PRESSURE_UNITS,
    "parametric level": "sigma([ _]?level)?",
    "level number": "levels?|layers?",
}
# Of a name in lower-case words, the first that is found.
_NAMES: dict[Kind, str] = {
    "latitude": r"\b(x?lat|latitude|breite|latitud)\b",
    "longitude": r"\b(x?long?|lng|longitude|länge|longitud)\b",
    "x": r"^x( \w+){0,2}$|\b(easting|rechtswert|rlon|utm [xe])\b",
    "y": r"^y( \w+){0,2}$|\b(northing|hochwert|rlat|utm [yn])\b",
    "parametric level": r"\b(sigma|hybrid|sigl(ay|ev)|zn[uw])\b|^(eta|s rho|s w|sc [rw])$",
    "level number": r"\b(model (level|layer)|(level|layer) (number|no|index))\b|^(k|ml)$",
    "quantity": r"\bscale height\b",
    "pressure": r"\b(pres{1,2}(ure|ion)?|prs|plev(el)?|isobaric|druck|hpa|dbar)\b|^p$",
    "depth": r"\b(depth[tuvw]?|deph?|nav lev|tiefe|profondeur|profundidad|diepte)\b",
    "height above ground": r"\bagl\b|\ba g l\b|above (the )?(ground|surface|bed|sea ?floor)",
    "altitude": r"\b(alt|altitude|elev|elevation|a?msl|m?asl|a s l|gph|geopotential height)\b"
    r"|above (mean )?sea",
    "height": r"\b(height|hgt|hght|höhe|hoehe|hauteur|altura|hoogte)\b",
    "distance": r"^z$",
}
_LENGTHS = (*HEIGHTS, "depth", "distance")


def describe(name: str, units: str, attributes: Mapping[str, str] | None = None) -> Coordinate:
    """Attributes are trusted first, then the unit, then the name."""
    attributes = attributes or {}
    units, long_name = units.strip()[:100], _words(attributes.get("long_name", ""))
    if "formula_terms" in attributes or re.search(r"\bhybrid\b|\bs coordinate", long_name):
        return Coordinate(name, "parametric level")
    kind = _whole(_STANDARD_NAMES, attributes.get("standard_name", "")) or _whole(_UNITS, units)
    kind = kind or _found(_words(name)) or _of_axis(attributes.get("axis", ""))
    if kind in GEOGRAPHIC or kind in PLANAR:
        return Coordinate(name, kind, units)
    units = plain_unit(units)
    if kind in (None, "distance") and (said := _found(long_name)) not in (*GEOGRAPHIC, *PLANAR):
        kind = said or kind
    measure = kind_of(units) if units else None
    if measure == "pressure" and kind != "parametric level":
        kind = "pressure"
    elif measure == "length" and kind in (None, "pressure", "level number"):
        kind = "distance"
    elif kind is None and measure in ("temperature", "other"):
        kind = "quantity"
    positive = attributes.get("positive", "").strip().lower()
    if kind in _LENGTHS and positive == "down":
        kind = "depth"
    elif kind in ("depth", "distance") and positive == "up":
        kind = "height"
    return Coordinate(name, kind, units)


def plain_unit(units: str) -> str:
    """A coordinate's unit without its datum, as in `m below sea level`."""
    if re.fullmatch(r"[-?]*|1|none|n/?a|unknown|unitless|a?msl|a[sg]l", units, re.IGNORECASE):
        return ""
    metres = re.match(r"(gpm|m ?a\.?[sg]\.?l|geopotential[ _]met)", units, re.IGNORECASE)
    first = re.match(r"([a-z]+)[ _,]+(?:above|below|from|a\.?m?\.?[sg]\.?l|msl|ü)", units, re.I)
    return "m" if metres else first[1] if first else units


def may_compare(a: Kind | None, b: Kind | None) -> bool:
    """Whether two vertical coordinates are of one kind, but for their unit and their sign."""
    return a == b or (a in _LENGTHS and b in _LENGTHS)


def _words(name: str) -> str:
    """The last part of a path, in lower-case words."""
    last = re.sub(r"^(\w\w+[./])+(?=[^\W\d]\w\w|[xyz]$)", "", name[:200])
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", last).lower()))


def _whole(patterns: Mapping[Kind, str], text: str) -> Kind | None:
    return next((k for k, p in patterns.items() if re.fullmatch(p, text[:200], re.I)), None)


def _found(words: str) -> Kind | None:
    return next((kind for kind, pattern in _NAMES.items() if re.search(pattern, words)), None)


def _of_axis(axis: str) -> Kind | None:
    return next((kind for kind in PLANAR if kind == axis.lower()), None)
