"""Time zones, as users and files name them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Hours east of Greenwich. In a data file "CET" means winter time all year, unlike the IANA zone of
# that name. Abbreviations with several meanings (CST, IST, BST, AST) are left out on purpose.
ABBREVIATIONS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "EET": 2, "EEST": 3},
    **{"CET": 1, "MET": 1, "MEZ": 1, "CEST": 2, "MEST": 2, "MESZ": 2, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)


def zone_named(name: str) -> tzinfo | None:
    """The zone for an IANA name, an offset such as +01:00 or UTC+1, or a clear abbreviation."""
    if (hours := ABBREVIATIONS.get(name.upper())) is not None:
        return timezone(timedelta(hours=hours))
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    if "/" not in name:  # which also refuses "localtime", the server's own zone
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
