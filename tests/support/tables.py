"""Tables written in the formats that are not text."""

import io
import zipfile
from datetime import date, datetime, time

import numpy as np
import xlwt
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xls(rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell is not None:
                sheet.write(i, j, cell, *[dated] * isinstance(cell, date | time))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(columns):
    def array(cells):
        if isinstance(cells[0], datetime):
            return Array.from_numpy(np.array(cells, dtype="M8[us]"))
        return Array(
            list(cells), DataType.string() if isinstance(cells[0], str) else DataType.float64()
        )

    table = Table.from_pydict({name: array(cells) for name, cells in columns.items()})
    write_parquet(table, buffer := io.BytesIO(), compression="snappy")
    return buffer.getvalue()
