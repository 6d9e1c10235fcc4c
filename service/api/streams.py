"""Making, finding and removing streams, and reading how they stand."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response
from pydantic import ConfigDict
from pydantic_core import to_json

from da_engine.core.document import Document
from service.api.call import Caller, Poster
from service.api.paging import Page, Paging
from service.intake.limits import check_stream
from service.schemas.requests import StreamSpec
from service.store import resources
from service.store.tables import Stream
from service.streams.state import Diagnostics, State, diagnostics_of, state_of
from service.streams.stream import OpenStream, open_stream

router = APIRouter(prefix="/v1/streams", tags=["streams"])


class StreamView(Document):
    """An assimilation that keeps its state from batch to batch."""

    model_config = ConfigDict(title="Stream", from_attributes=True)

    id: str
    name: str | None
    created_at: datetime
    spec: StreamSpec
    """As it was posted."""


def _open(call: Caller, stream_id: str) -> OpenStream:
    return open_stream(call.store, call.owner, stream_id)


TheStream = Annotated[OpenStream, Depends(_open)]


def page_response(items: list[Any], cursor: str | None) -> Response:
    """Answer with a page whose items are not checked against their schema again."""
    return Response(to_json({"items": items, "next": cursor}), media_type="application/json")


@router.post("", status_code=201, response_model_exclude_unset=True)
async def create_stream(post: Poster, spec: StreamSpec, response: Response) -> StreamView:
    """Start an assimilation at its prior."""
    await post.check(lambda: check_stream(post.limits, spec))
    stored = spec.model_dump(mode="json", exclude_unset=True)
    stream = await post.create(Stream(owner=post.owner, name=spec.name, spec=stored))
    response.headers["Location"] = f"{router.prefix}/{stream.id}"
    return StreamView.model_validate(stream)


@router.get("", response_model=Page[StreamView])
def list_streams(call: Caller, page: Paging) -> Response:
    """Streams, newest first."""
    with call.store.reading() as session:
        rows, cursor = page.fetch(
            session, resources.owned(Stream, call.owner), Stream.id, Stream.spec
        )
    # The specs are not parsed, so that one of a newer format does not hide the other streams.
    items = [{name: getattr(row, name) for name in StreamView.model_fields} for row in rows]
    return page_response(items, cursor)


@router.get("/{stream_id}", response_model_exclude_unset=True)
def get_stream(stream: TheStream) -> StreamView:
    """A stream's name and spec."""
    return StreamView.model_validate(stream.row)


@router.delete("/{stream_id}", status_code=204)
async def delete_stream(call: Caller, stream_id: str) -> None:
    """Remove a stream with its observations, jobs and files. A job under way is stopped."""
    await call.write(lambda session: resources.delete_stream(session, call.owner, stream_id))


@router.get("/{stream_id}/state")
def get_state(stream: TheStream) -> State:
    """The state and the estimates at the latest analysis."""
    return state_of(stream)


@router.get("/{stream_id}/diagnostics")
def get_diagnostics(stream: TheStream) -> Diagnostics:
    """How well the assumptions fit the observations, and what to change."""
    return diagnostics_of(stream)
