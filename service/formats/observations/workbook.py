"""Excel workbooks (.xlsx and .xls)."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from da_engine.core.errors import InputError, unknown_name
from service.formats.observations.frame import BYTES_PER_VALUE, Frame, Rows, check_size
from service.formats.observations.header import HEAD_ROWS, Row, TableLayout, find_layout, is_comment
from service.formats.observations.names import Names, fold, quote
from service.formats.observations.numerals import decimal_mark
from service.schemas.reading import HowRead
from service.schemas.table import Table

Sheet = list[tuple[int, Sequence[object]]]
"""The rows that hold anything, each with its number."""


def open_workbook(path: Path, table: Table, names: Names, how: HowRead, max_bytes: int) -> Frame:
    sheets = (_old_sheets if how.format == "xls" else _sheets)(path, table.sheet, max_bytes)
    layouts = {
        title: layout
        for title, sheet in sheets.items()
        if (layout := find_layout(_rows(sheet[:HEAD_ROWS], ".", names), names))
    }
    filled = {title: layout for title, layout in layouts.items() if layout.data}
    layouts = filled or {title: layout for title, layout in layouts.items() if layout.known}
    how.sheet = _choose(layouts)
    layout, sheet = layouts[how.sheet], sheets[how.sheet]
    layout.describe(how)

    # Numbers are written out with the decimal mark of any that were typed as text.
    typed = [c for n, row in sheet if n >= layout.first_line for c in row if isinstance(c, str)]
    with suppress(InputError):  # which matters only if such a cell is in a column that is read
        how.decimal = table.decimal or decimal_mark("\n".join(typed), "", commas_likely=False)
    rows = _rows(sheet, how.decimal or ".", names)
    body = [
        row for row in rows if row.line >= layout.first_line and row.width and not row.commented
    ]

    def load(wanted: Sequence[int]) -> Rows:
        check_size(len(body) * len(wanted) * BYTES_PER_VALUE, max_bytes)
        cells = {
            i: np.array([row.cells[i] if i < len(row.cells) else "" for row in body], dtype=object)
            for i in wanted
        }
        return Rows(np.array([row.line for row in body], dtype=np.int64), cells)

    preamble = [";".join(row.cells) for row in rows if row.line < layout.first_line]
    return Frame(layout.columns(), load, how, preamble, is_empty=not body)


def _sheets(path: Path, only: str | None, max_bytes: int) -> dict[str, Sheet]:
    import openpyxl  # slow to import, and most files are not workbooks

    sheets: dict[str, Sheet] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_size(size, max_bytes)
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and extensions
            path.open("rb") as file,  # given a path, openpyxl judges it by its name
            closing(openpyxl.load_workbook(file, True, data_only=True, keep_links=False)) as book,
        ):
            cells = 0
            for page in book.worksheets:
                is_read = fold(page.title) == fold(only) if only else page.sheet_state == "visible"
                if not is_read:
                    continue
                page.reset_dimensions()  # some programs record the wrong extent
                sheets[page.title] = sheet = []
                for number, row in enumerate(page.iter_rows(values_only=True), 1):
                    cells += len(row) + 4
                    check_size(cells * BYTES_PER_VALUE, max_bytes)
                    if any(cell is not None for cell in row):
                        sheet.append((number, row))
            if only and not sheets:
                raise InputError("table.sheet", unknown_name("sheet", only, book.sheetnames))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook surfaces as almost any kind of exception
        raise InputError("file", f"it is not a readable .xlsx workbook: {quote(error)}") from error
    return sheets


def _old_sheets(path: Path, only: str | None, max_bytes: int) -> dict[str, Sheet]:
    import xlrd

    def value(cell: Any) -> object:
        match cell.ctype:
            case xlrd.XL_CELL_DATE if cell.value == 1:
                return timedelta(days=1)
            case xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if cell.value < 1 else moment
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
        return None if cell.value == "" else cell.value

    sheets: dict[str, Sheet] = {}
    try:
        options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True}
        with xlrd.open_workbook(file_contents=path.read_bytes(), **options) as book:
            cells = 0
            for title in book.sheet_names():
                page = book.sheet_by_name(title)
                cells += sum(page.row_len(row) + 4 for row in range(page.nrows))
                check_size(cells * BYTES_PER_VALUE, max_bytes)
                if fold(title) == fold(only) if only else not page.visibility:
                    rows = enumerate(([value(c) for c in row] for row in page.get_rows()), 1)
                    sheets[title] = [(n, row) for n, row in rows if any(c is not None for c in row)]
                book.unload_sheet(title)
            if only and not sheets:
                raise InputError("table.sheet", unknown_name("sheet", only, book.sheet_names()))
    except InputError:
        raise
    except Exception as error:
        reason = f"it is not a readable .xls workbook ({quote(error)}); save it as .xlsx or CSV"
        raise InputError("file", reason) from error
    return sheets


def _choose(layouts: dict[str, TableLayout]) -> str:
    if not layouts:
        raise InputError("file", "no sheet of the workbook holds a table of numbers")
    most = max(layout.known for layout in layouts.values())
    titles = [title for title, layout in layouts.items() if layout.known == most]
    if len(titles) > 1:
        listed = ", ".join(map(quote, titles[:8]))
        raise InputError("table.sheet", f"several sheets hold a table ({listed}); name one")
    return titles[0]


def _rows(sheet: Sheet, mark: str, names: Names) -> list[Row]:
    width = max((len(values) for _, values in sheet[:HEAD_ROWS]), default=0)
    rows = []
    for position, (number, values) in enumerate(sheet):
        cells = [_text(value, mark) for value in values]
        if position < HEAD_ROWS:  # a sheet does not store the empty cells that end a row
            cells += [""] * (width - len(cells))
        if commented := is_comment(cells[0], names):
            cells[0] = cells[0].lstrip("#%/ ")
        rows.append(Row(number, cells, commented))
    return rows


def _text(value: object, mark: str) -> str:
    match value:
        case None:
            return ""
        case float():
            return repr(value).removesuffix(".0").replace(".", mark)
        case datetime() if value.time() == time():
            return value.date().isoformat()
        case date() | time():
            return value.isoformat()
        case timedelta(days=1, seconds=0):
            return "24:00"
    return " ".join(str(value).split())
