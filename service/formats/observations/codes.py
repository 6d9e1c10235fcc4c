"""Cells that are labels: matching them to those in a setting, and choosing rows by them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from da_engine.core.arrays import Ints, Mask
from da_engine.core.errors import InputError
from service.formats.observations.frame import Cells, Frame, Roles, Rows, as_text
from service.formats.observations.names import fold, quote
from service.schemas.table import Code


def labels(cells: Cells) -> tuple[Ints, list[str]]:
    """Each row's place among the distinct cells, and those, without spaces round them."""
    codes, distinct = pd.factorize(as_text(cells))
    merged, stripped = pd.factorize(np.array([c.strip() for c in distinct.tolist()], dtype=object))
    return merged[codes], stripped.tolist()


def listing(cells: Sequence[str]) -> str:
    return ", ".join(map(quote, cells[:6])) + (", ..." if len(cells) > 6 else "")


def matching(distinct: Sequence[str], wanted: Sequence[Code]) -> Mask:
    keys = {loosely(str(code)) for code in wanted}
    return np.array([loosely(cell) in keys for cell in distinct], dtype=bool)


def loosely(cell: str) -> float | str:
    """A label without what a typist or a spreadsheet changes, which makes 60.0 of 00060."""
    text = fold(cell).rstrip(".") or cell.strip()
    try:
        number = float(text.replace(",", ".").replace("_", "?").replace("\u2212", "-"))
    except ValueError:
        return cell.strip() if len(text) == 1 else text  # the flags e and E differ
    return number if abs(number) < 2**53 else text


def select(frame: Frame, rows: Rows, roles: Roles) -> None:
    """Apply `table.where`. A damaged row stays, to be listed, since its cells prove nothing."""
    for column, wanted in roles.where.items():
        codes, distinct = labels(rows.cells[column])
        chosen = matching(distinct, wanted)[codes]
        if rows.usable.any() and not (chosen & rows.usable).any():
            raise InputError(
                "table.where",
                f"it selects no row; the column {quote(frame.columns[column].name)} holds "
                f"{listing(distinct)}",
            )
        kept = chosen | ~rows.usable
        frame.how.rows_left_out += int((~kept).sum())
        rows.keep(kept)
