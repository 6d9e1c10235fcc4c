"""What a column's heading suggests that it holds, where no setting says."""

import re
from collections.abc import Sequence

_FLAG = frozenset(
    {"flag", "flags", "flg", "qc", "qa", "qf", "qaqc", "qcflag", "qflag", "qcode", "qual"}
    | {"quality", "qualifier", "qualifiers", "qualität", "qualitaet", "qualité", "kwaliteit"}
    | {"calidad", "kvalitet", "validity", "prüfstatus", "qartod", "approval", "grade", "dq"}
)
# These mark a flag only alone, or beside the name of another column.
_MAYBE_FLAG = frozenset({"status", "cd", "q", "valid", "symbol"})
# The quality of these is measured.
_HAS_A_QUALITY = frozenset({"air", "water", "signal", "link", "wifi", "network", "sleep"})
_UNIT = frozenset({"unit", "units", "uom", "einheit", "unité", "unidad", "eenheid"})
_FILLER = frozenset({"code", "name", "of", "measure", "data", "is", "control"})
_LABEL = r"(?:id|identifier|identification|no|nr|num|number|code|cd|name|type)?"
_QUANTITY = re.compile(
    r"(?:parameter|param|parm|variable|var|element|field|series|timeseries|ts|analyte|metric"
    rf"|characteristic|pollutant|species|determinand|datatype|statistic|grootheid){_LABEL}"
    r"|measure(?:name|type)?"
)
_PLACE = re.compile(
    rf"(?:sensor|stations?|stn|site|(?:monitoring)?location|messstelle|estación){_LABEL}"
)
_SOURCE = re.compile(
    r"id|name|zone|(?:instrument|device|logger|probe|platform|buoy|gauge|well|channel|quantity"
    rf"|measure|measurement|city|region|scenario|member){_LABEL}"
)
_DEPTH = re.compile(
    r"(?:sensor|sample|sampling|measurement|obs|probe|nominal|instrument)?"
    r"(?:depth|deph|tiefe|profondeur|profundidad|diepte)(?:below\w+)?"
    r"(?:in)?(?:[cm]?m|ft|feet|met(?:er|re)s?)?"
)
_ZONE = re.compile(r"timezone|zeitzone|tijdzone|(?:utc|gmt|tz|zone)offset|offset\w{0,4}(?:utc|gmt)")
_WIDE = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
"""Brackets as East Asian keyboards type them."""
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]\s*$")
# After the last separator, as in `level_cm`. Not `in`, which more often is the opposite of `out`.
_SUFFIX = re.compile(
    r"[_ ,/]((?:[cmk]?m|ft|feet|inches|met(?:er|re)s|deg[_ ]?[cfk]|°[cf]|celsius|fahrenheit|kelvin"
    r"|[hk]?pa|mb|mbar|dbar|inhg|psi|cfs|cms|m3s|cumecs|kts?|knots|mph|kph|kmh|mps|pct|pp[mb]))$",
    re.IGNORECASE,
)


def words(heading: str) -> list[str]:
    """In lower case, without a unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub("", heading[:200].translate(_WIDE)))
    return re.findall(r"[^\W_]+", spaced.casefold())[:12]


def unit_in(heading: str) -> str:
    """The unit that a heading states, or nothing."""
    heading = heading[-200:].translate(_WIDE)
    if found := _BRACKETS.search(heading):
        return re.sub(r"^in (?=\w)(?!hg)", "", found[1].strip(), flags=re.IGNORECASE)
    if found := _SUFFIX.search(heading):
        return found[1]
    # In `temp_f` it may be Fahrenheit or "filled", so it is left as a unit that is not known.
    return found[0] if (found := re.search(r"_[cfkCFK]$", heading)) else ""


def is_zone(heading: str) -> bool:
    return "tz" in words(heading) or bool(_ZONE.search("".join(words(heading))))


def is_unit(heading: str) -> bool:
    said = set(words(heading))
    return bool(said & _UNIT) and not said & {"id", "no", "nr", "number", "serial"}


def is_flag(heading: str) -> bool:
    said = words(heading)
    if _HAS_A_QUALITY & set(said[:1]) and said[1:2] == ["quality"] and "." not in heading:
        return False
    return bool(_FLAG.intersection(said)) or said in (["status"], ["valid"], ["is", "valid"])


def may_be_flag(heading: str) -> bool:
    """Whether it is one if it is named after a column of values, as `00060_cd` is."""
    return len(said := words(heading)) > 1 and bool(_MAYBE_FLAG.intersection(said))


def is_depth(heading: str) -> bool:
    return _is(_DEPTH, heading)


def is_quantity(heading: str) -> bool:
    """Whether it names what is measured."""
    return _is(_QUANTITY, heading)


def is_place(heading: str) -> bool:
    return _is(_PLACE, heading)


def is_source(heading: str) -> bool:
    """Whether it may name a series, or only what took over the same one, or the row."""
    return _is(_SOURCE, heading) and not (is_place(heading) or is_quantity(heading))


def _is(pattern: re.Pattern[str], heading: str) -> bool:
    """In JSON, `station.id` and `results.parameter` both count."""
    parts = heading[:200].split(".")
    return any(pattern.fullmatch("".join(words(" ".join(parts[-n:])))) for n in (1, 2, len(parts)))


class Owners:
    """Finds the column that a column of flags or units is named after."""

    def __init__(self, headings: Sequence[str]) -> None:
        self._headings = headings
        self._plain = [not (is_flag(each) or is_unit(each)) for each in headings]
        self._named: dict[tuple[str, ...], int] = {}
        for shorten in (False, True):
            for i, heading in enumerate(headings):
                if self._plain[i]:
                    said = words(_SUFFIX.sub("", heading[:200]) if shorten else heading)
                    self._named.setdefault(tuple(said), i)

    def of(self, column: int) -> int | None:
        # In JSON, `temperature.unit` lies beside `temperature.value`.
        parent = self._headings[column].rpartition(".")[0]
        if parent and (sibling := self._named.get((*words(parent), "value"))) is not None:
            return sibling
        said = words(self._headings[column])
        runs = [said[i : i + n] for n in range(len(said), 0, -1) for i in range(len(said) - n + 1)]
        for run in runs:
            owner = self._named.get(tuple(run), column)
            if owner != column and not set(run) <= _FILLER | _MAYBE_FLAG:
                return owner
        # As in "a, flag, b, flag".
        is_repeated = self._headings.count(self._headings[column]) > 1
        before = (i for i in range(column - 1, -1, -1) if self._plain[i])
        return next(before, None) if is_repeated else None
