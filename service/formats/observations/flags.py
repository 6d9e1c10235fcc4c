"""Quality flags: which values they condemn."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Mask
from da_engine.core.errors import InputError
from service.formats.observations.codes import labels, listing, loosely, matching
from service.formats.observations.frame import Column, Flag, Frame, Rows
from service.formats.observations.names import quote

_LONGEST = 32  # bytes of a flag that a stream keeps
_BLANK = frozenset({"", "-", "nan", "na", "n/a", "null", "none"})
# Letters are those of USGS and CO-OPS: approved, provisional, estimated, verified.
_SOUND = re.compile(
    r"[apev](?:[:, ] ?[apev])?|(?:probably |very )?good(?: data| value| quality)?|ok|pass(?:ed)?"
    r"|valid(?:ated)?|approved|accepted|verified|checked|final|provisional|preliminary|estimated"
    r"|raw|unchecked|unverified|unknown|not evaluated|no qc(?: performed)?|qc not performed"
    r"|quality good|(?:value )?(?:changed|interpolated)(?: value)?|nominal value"
    r"|rohdaten|(?:un)?geprüft"
)
_UNSOUND = re.compile(
    r"(?<!not )(?<!no )\b(?:bad|fail(?:ed|ure)?|suspect|suspicious|invalid|rejected|erroneous"
    r"|questionable|doubtful|faulty|missing|spike|out of range)\b"
)
# Measurement, quality and source. Daily files may add the hour; monthly ones start with a count of
# days, or have only that and the source.
_GHCN = re.compile(r"[A-Z ]?,([A-Z ]?),.?(?:,(?:\d{4})?)?|\d*,[A-Za-z ]?,([A-Z ]?),.|\d*,.")
# Every scheme that is in wide use means well by these when they stand alone, if not together.
_MILD = (0, 1, 2)


def condemned(frame: Frame, rows: Rows, flags: Sequence[Flag], valued: Mask) -> NDArray[np.bytes_]:
    """For each row, the first flag that is not accepted; empty if there is none."""
    found = np.zeros(len(valued), dtype="S1")
    for flag in reversed(flags):
        column = frame.columns[flag.column]
        codes, distinct = labels(rows.cells[flag.column])
        if flag.accept is None:
            accepted = _by_custom(frame, column, distinct, np.unique(codes[valued]).tolist())
        else:
            accepted = matching(distinct, flag.accept)
        if (bad := valued & ~accepted[codes]).any():
            found = np.where(
                bad, np.array([_shown(column, cell) for cell in distinct])[codes], found
            )
            frame.how.notes.append(
                f"Values that a flag in {quote(column.name)} rejects: {int(bad.sum()):,}."
            )
        if (flag.accept is not None or column.meanings or bad.any()) and (
            column.name not in frame.how.flag_columns
        ):
            frame.how.flag_columns.append(column.name)
    return found


def _by_custom(frame: Frame, column: Column, distinct: list[str], met: list[int]) -> Mask:
    """Which flags are accepted without a setting. `met` are those that stand beside a value."""
    verdicts = {i: _verdict(_meanings(column, distinct[i])) for i in met}
    unknown = [distinct[i] for i in met if verdicts[i] is None]
    if unknown and not (len(met) == 1 and not column.meanings and _is_mild(unknown[0])):
        shown = listing([_shown(column, distinct[i], 60).decode() for i in met])
        raise InputError(
            "table.flag",
            f"the column {quote(column.name)} looks like a quality flag, and holds {shown}; say "
            f'which to use, as in {{"column": "{column.name[:60]}", "accept": [...]}}, or name it '
            "in table.ignore",
        )
    if passed := [distinct[i] for i in met if verdicts[i] is not False and distinct[i]]:
        frame.how.notes.append(
            f"Flags in {quote(column.name)} were accepted: {listing(passed)}; table.flag sets that."
        )
    return np.array([verdicts.get(i) is not False for i in range(len(distinct))], dtype=bool)


def _is_mild(flag: str) -> bool:
    """Whether a flag that every row has may pass: a word is then a remark on the whole record."""
    code = loosely(flag)
    return code in _MILD if isinstance(code, float) else len(code) > 2 and code != "false"


def _meanings(column: Column, flag: str) -> list[str]:
    """What the file says that a flag means, or else the flag itself."""
    if column.name.lower().endswith("attributes") and (parts := _GHCN.fullmatch(flag)):
        return ["failed"] if (parts[1] or parts[2] or "").strip() else []
    code = loosely(flag)
    if not column.meanings or not isinstance(code, float) or code != int(code):
        return [flag]
    found = [word for word, mask, value in column.meanings if int(code) & mask == value]
    # With masks, no bit set is no fault found.
    has_masks = all(mask != -1 for _, mask, _ in column.meanings)
    return found or ([] if has_masks and not code else [flag])


def _verdict(meanings: Sequence[str]) -> bool | None:
    said = [meaning[:200].casefold().replace("_", " ") for meaning in meanings]
    if any(map(_UNSOUND.search, said)):
        return False
    return all(each in _BLANK or _SOUND.fullmatch(each) for each in said) or None


def _shown(column: Column, flag: str, longest: int = _LONGEST) -> bytes:
    meanings = _meanings(column, flag)
    text = f"{flag} {' '.join(meanings)}" if meanings != [flag] else flag or "(empty)"
    return text.encode(errors="replace")[:longest].decode(errors="ignore").strip().encode()
