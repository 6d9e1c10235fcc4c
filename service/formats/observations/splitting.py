"""Cutting the body of a text table into cells, with the number of every line kept.

Quotes and runs of spaces are resolved here, on the bytes, so that each line's cells can be counted:
pandas pads a short row without a word, and loses count of lines after a stray quote.
"""

import csv
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_engine.core.arrays import Ints, Mask
from service.formats.observations.frame import BYTES_PER_VALUE, Rows, check_size
from service.formats.observations.header import TableLayout, is_comment, is_datum
from service.formats.observations.names import Names
from service.formats.observations.numerals import GAPS
from service.schemas.reading import HowRead

Bytes = NDArray[np.uint8]

_BREAK = 0x1F  # ASCII's unit separator, which takes the place of each true delimiter
_LINE_FEED, _QUOTE, _SPACE, _TAB = b'\n" \t'
_LONGEST_RECORD = 20  # lines; beyond that, an open quote is a mistake and not a long remark


def split_rows(
    body: bytes,
    delimiter: str,
    layout: TableLayout,
    names: Names,
    how: HowRead,
    max_bytes: int,
    wanted: Sequence[int],
) -> Rows:
    """The columns `wanted` of every line that is not blank or a comment."""
    body = body.replace(bytes([_BREAK]), b"?")
    if not body.endswith(b"\n"):
        body += b"\n"
    check_size(body.count(b"\n") * max(BYTES_PER_VALUE * len(wanted), layout.width), max_bytes)
    body, unclosed = _one_record_a_line(body, delimiter, names, how)
    data = _mark_breaks(np.frombuffer(body, np.uint8), delimiter)
    if delimiter == " ":  # spaces at the end of a line start no cell
        data = data[~np.append((data[:-1] == _BREAK) & (data[1:] == _LINE_FEED), False)]
    starts, ends = _lines(data)
    counts = _count(data == _BREAK, starts) + 1
    text = data.tobytes()

    blank = np.zeros(len(starts), dtype=bool)
    filler = [_BREAK, _SPACE, _TAB, _LINE_FEED]
    for i in np.flatnonzero(np.isin(data[starts], filler) & np.isin(data[ends - 1], filler)):
        blank[i] = not text[starts[i] : ends[i]].strip(bytes(filler))
    too_long = counts > layout.width
    for i in np.flatnonzero(too_long):  # empty cells at the end do no harm
        too_long[i] = text[starts[i] : ends[i]].rstrip(bytes(filler)).count(_BREAK) >= layout.width
    too_short = np.zeros(len(starts), dtype=bool)
    if delimiter == " ":
        # Nothing shows which cell of a short row is absent, unless only remarks can be.
        too_short, least = counts < layout.width, layout.width - layout.remarks()
        for i in np.flatnonzero(too_short & (counts >= least) & ~blank):
            cell = text[starts[i] : ends[i]].split(bytes([_BREAK]))[least - 1].decode()
            too_short[i] = not (is_datum(cell) or cell.lower() in GAPS)

    heading = bytes([_BREAK]).join(b"%d" % i for i in range(layout.width))
    parsed = pd.read_csv(
        io.BytesIO(heading + b"\n" + text),
        sep=chr(_BREAK),
        usecols=list(wanted),
        index_col=False,
        dtype=object,
        na_filter=False,
        quoting=csv.QUOTE_NONE,
        skip_blank_lines=False,
    )
    kept = np.flatnonzero(~blank | unclosed)
    keep = slice(None) if len(kept) == len(blank) else kept
    cells = {i: parsed[str(i)].to_numpy()[keep] for i in wanted}
    rows = Rows(kept + layout.first_line, cells, counts[keep])
    rows.drop(unclosed[keep], "file", lambda _: "a quotation mark is not closed")

    def miscount(row: int) -> str:
        reason = f"the table has {layout.width} columns, but this row has {counts[kept[row]]}"
        may_be_comma = delimiter == "," and too_long[kept[row]]
        return f"{reason}; is a decimal comma unquoted?" if may_be_comma else reason

    rows.drop((too_long | too_short)[keep], "file", miscount)
    return rows


def _lines(data: Bytes) -> tuple[Ints, Ints]:
    """Where each line starts, and where its line feed is."""
    ends = np.flatnonzero(data == _LINE_FEED)
    return np.concatenate([[0], ends[:-1] + 1]), ends


def _count(found: Mask, starts: Ints) -> Ints:
    """How many bytes of each line are `found`."""
    positions = np.flatnonzero(found)
    return np.diff(np.searchsorted(positions, starts), append=len(positions))


def _one_record_a_line(
    body: bytes, delimiter: str, names: Names, how: HowRead
) -> tuple[bytes, Mask]:
    """Blank the comments and pair the quotes of every line; also give the lines that defy that."""
    data = np.frombuffer(body, np.uint8)
    starts, ends = _lines(data)
    unclosed = np.zeros(len(starts), dtype=bool)
    comments = [
        i
        for i in np.flatnonzero(np.isin(data[starts], list(b"#%/`"))).tolist()
        if is_comment(body[starts[i] : ends[i]].decode().partition(delimiter)[0], names)
    ]
    odd = np.flatnonzero(_count(data == _QUOTE, starts) % 2).tolist() if _QUOTE in body else []
    if not comments and not odd:
        return body, unclosed
    lines = body.split(b"\n")
    for i in comments:
        lines[i] = b""
    if comments:
        how.notes.append(f"Lines of comment within the table were skipped: {len(comments)}.")
    continued = 0
    for i in odd:
        if not lines[i]:
            continue
        following = (line.decode().rstrip(" ") + "\n" for line in lines[i : i + _LONGEST_RECORD])
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            lines[i], unclosed[i] = b"", True
            continue
        lines[i : i + reader.line_num] = [b""] * reader.line_num
        escaped = (cell.replace('"', '""').replace("\n", " ") for cell in cells)
        lines[i] = delimiter.join(f'"{cell}"' for cell in escaped).encode()
        continued += reader.line_num - 1
    if continued:
        how.notes.append(f"Lines that continue a quoted cell from the line above: {continued}.")
    return b"\n".join(lines), unclosed


def _mark_breaks(data: Bytes, delimiter: str) -> Bytes:
    """Put `_BREAK` between cells, and take away the quotes round them."""
    quotes = data == _QUOTE
    quoted = np.logical_xor.accumulate(quotes) if quotes.any() else None
    breaks = data == ord(delimiter)
    if delimiter == " ":
        breaks |= data == _TAB
    if quoted is not None:
        breaks &= ~quoted
        quotes[1:] &= ~(quotes[:-1] & quoted[1:])  # of a doubled quote, one stays
    data = data.copy()
    data[breaks] = _BREAK
    if delimiter == " ":
        # Of each run only the first stays, and none at the start of a line.
        follows_gap = np.concatenate([[True], breaks[:-1] | (data[:-1] == _LINE_FEED)])
        return np.asarray(data[~(quotes | (breaks & follows_gap))])
    return data if quoted is None else data[~quotes]
