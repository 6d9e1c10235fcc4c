"""Tables as CSV, sent as they are made."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal

from fastapi import Depends, Header, Query
from fastapi.responses import StreamingResponse

from service.formats.csv_text import csv_text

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
        yield csv_text([header])
        yield from map(csv_text, blocks)

    headers = {
        "Content-Disposition": f"attachment; filename={name}.csv",
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)
