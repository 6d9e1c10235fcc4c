"""From bytes in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Sequence

import charset_normalizer

from da_engine.core.errors import InputError
from service.formats.observations.names import fold
from service.schemas.reading import HowRead

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def to_utf8(data: bytes, encoding: str | None, wanted: Sequence[str], how: HowRead) -> bytes:
    """Decode a text file. `wanted` are names it may hold, which tell code pages apart."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    how.encoding = marked or encoding or _detect(data, wanted, how)
    if how.encoding != "utf-8" or not data.isascii():
        try:
            # In UTF-8 a stray byte spoils only its own cell.
            errors = "replace" if how.encoding.startswith("utf-8") else "strict"
            data = _as_seen(data.decode(how.encoding, errors)).encode(errors="replace")
        except UnicodeError as error:
            raise InputError(
                "file" if marked else "table.encoding", f"the text is not {how.encoding}: {error}"
            ) from None
    data = data.rstrip(b"\0\x1a")  # padding by loggers, and the end-of-file mark of DOS
    if data[:4096].count(0) > 3:
        raise InputError(
            "file",
            "its format is not recognised; send delimited text, JSON, Excel, Parquet, NetCDF "
            "(CF or IODA) or a DART ASCII obs_seq",
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"?")


def _as_seen(text: str) -> str:
    """Without what joined files and web pages leave behind, and no editor shows."""
    text = text.replace("\ufeff", "").replace("\u200b", "")
    # A no-break space that groups thousands must not become a delimiter.
    return re.sub(r"\xa0(?:(?<!\d\xa0)|(?!\d{3}(?!\d)))", " ", text)


def _detect(data: bytes, wanted: Sequence[str], how: HowRead) -> str:
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = data[:400:2], data[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    if data.isascii():
        return "utf-8"
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if text.count("\ufffd") <= beyond_ascii / 4:
        return "utf-8"
    encoding = _code_page(data, [fold(name) for name in wanted if not name.isascii()])
    how.notes.append(f"The text is not UTF-8 and was read as {encoding}; table.encoding sets that.")
    return encoding


def _code_page(data: bytes, wanted: Sequence[str]) -> str:
    """Windows-1252, unless another plausible encoding spells more of the wanted names.

    A table has too few letters for the detector's first choice to be trusted by itself.
    """
    candidates = ["cp1252" if "\ufffd" not in data.decode("cp1252", "replace") else "latin-1"]
    if not wanted:
        return candidates[0]
    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())[: 2**14]
    candidates += [match.encoding for match in charset_normalizer.from_bytes(sample, threshold=1)]

    def names_found(encoding: str) -> int:
        text = fold(sample.decode(encoding, "replace"))
        return sum(name in text for name in wanted[:1000])

    return max(candidates, key=names_found)
