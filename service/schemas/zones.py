"""Time zones, as users and files name them."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

# Hours east of Greenwich. Abbreviations with several meanings (CST, IST, BST) are left out.
ABBREVIATIONS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "EET": 2, "EEST": 3},
    **{"CET": 1, "MET": 1, "MEZ": 1, "CEST": 2, "MEST": 2, "MESZ": 2, "JST": 9, "KST": 9},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_MINUS = str.maketrans("\u2212\u2013", "--")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)
_IN_A_HEADING = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)(?: ?[+-] ?[0-9]+(?:[:.][0-9]+)?)?"
    r"|(?:africa|america|asia|atlantic|australia|europe|indian|pacific|us|canada)/[\w/-]+"
    r"|local|ortszeit|(?:a[cekw]|nz|[bcehijklmp])[sd]t|[cemw]es?t|mes?z)(?![a-z])",
    re.IGNORECASE,
)
# Where none of those is there: any other abbreviation or offset in brackets, or a zone in words.
_LOOSELY = re.compile(
    r"(?<=[(\[])(?:(?!TEXT|INT|FMT|DT|LAST)[A-Z]{1,3}T|MSK|WIB|[+-][0-9]{2}:?[0-9]{2})(?=[)\]])"
    r"|(?i:\b(?:(?:[a-z]+ ){0,2}(?:standard|daylight|summer)|eastern|central|mountain|pacific) time"
    r"|sommerzeit|winterzeit|lokalzeit|heure locale)"
)
_IN_A_PREAMBLE = re.compile(
    r"\W{0,9}(?:time[ _]?zone|zeitzone|zeitbezug|tijdzone|fuseau horaire|tz|(?:utc|gmt)[ _]offset"
    r"|offset (?:from|to) (?:utc|gmt))(?:[ _]offset)?(?: ?[(\[]h[\w:]*[)\]])?"
    r"\s*[:=;,\t][\s:;,\"]*([^;,\t\"]+)",
    re.IGNORECASE,
)
_IN_A_SENTENCE = re.compile(
    r"\btime(?:stamp)?s? (?:are|is|in)(?: \w+ed)?(?: given)?(?: in)? "
    r"|^\W*dates?\b.* in (?=\S+\s*$)",
    re.I,
)


def zone_named(name: str) -> tzinfo | None:
    """The zone for UTC, an IANA name such as Europe/Berlin, or an offset such as +01:00."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    if "/" not in name:  # "CET" may or may not include summer time; "localtime" is the server's
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def zone_in_file(name: str) -> tzinfo | None:
    """As `zone_named`, but a file may also use an abbreviation, which is a fixed offset."""
    name = re.sub(r"\s*\((?:UTC|GMT).*\)$", "", name)
    if re.fullmatch("[+-][0-9]{3}", name):  # minutes, or hours and minutes
        return None
    name = f"+{name}" if re.fullmatch("[0-9]{1,2}", name) else name
    hours = ABBREVIATIONS.get(name.upper())
    return zone_named(name) if hours is None else timezone(timedelta(hours=hours))


def stated_zone(headings: Iterable[str], preamble: Sequence[str]) -> str | None:
    """What the time columns' names and units, or else a line above them, say about the zone."""
    heading = " ".join(headings)[:500].translate(_MINUS)
    preamble = [line[:2000].translate(_MINUS) for line in preamble]
    if names := dict.fromkeys(_IN_A_HEADING.findall(heading)):
        return "/".join(names)
    for line in preamble:
        if found := _IN_A_PREAMBLE.match(line[:200]):
            return found[1].strip()
    for line in preamble:
        lead = _IN_A_SENTENCE.search(line[:300])
        rest = line[lead.end() : 400] if lead else ""
        if found := _IN_A_HEADING.match(rest) or _LOOSELY.match(rest):
            return found[0]
    if names := dict.fromkeys(_LOOSELY.findall(heading)):
        return "/".join(names)
    return next(filter(None, (_under_its_name(*lines) for lines in pairwise(preamble))), None)


def _under_its_name(names: str, values: str) -> str | None:
    """Find the zone in a line of values below a line of their names."""
    keys, cells = (re.split(r"[,;\t]", line[:2000].replace('"', "")) for line in (names, values))
    if len(keys) != len(cells):
        return None
    stated = {
        re.sub(r"[\W_]", "", key.lower()): cell.strip()
        for key, cell in zip(keys, cells, strict=True)
    }
    if re.fullmatch(r"-?[0-9]{1,5}", seconds := stated.get("utcoffsetseconds", "")):
        hours, minutes = divmod(abs(int(seconds)) // 60, 60)
        return f"{'-' if int(seconds) < 0 else '+'}{hours:02}:{minutes:02}"
    return stated.get("timezone") if len(keys) > 2 else None
