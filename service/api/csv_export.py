"""Tables as CSV, sent as they are made."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, Header, Query
from fastapi.responses import StreamingResponse

# The arguments to `router.get` for a route that can answer with `csv_response`.
OR_CSV: dict[str, Any] = {
    "responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
}


async def _wants_csv(
    format: Annotated[
        Literal["json", "csv"] | None,
        Query(description="CSV has every row, without pages. `Accept: text/csv` also asks for it."),
    ] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> bool:
    return format == "csv" if format else accept.startswith("text/csv")


WantsCsv = Annotated[bool, Depends(_wants_csv)]


def csv_response(
    name: str, header: Sequence[str], blocks: Iterable[Iterable[Sequence[Any]]]
) -> StreamingResponse:
    def chunks() -> Iterator[str]:
        yield _text([header])
        yield from map(_text, blocks)

    headers = {
        "Content-Disposition": f"attachment; filename={name}.csv",
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


def _text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    match value:
        case datetime():
            return value.isoformat().replace("+00:00", "Z")
        case list():
            return f"[{', '.join(map(repr, value))}]"
        case str() if value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"  # or a spreadsheet would run it as a formula
        case _:
            return value
