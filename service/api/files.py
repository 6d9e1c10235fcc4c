"""Files in and out, a piece at a time."""

from datetime import datetime
from itertools import chain
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import ConfigDict

from service.api.call import Caller, Poster
from service.api.conditions import is_held_already, wanted_part
from service.api.head import IS_HEAD
from service.api.paging import Page, Paging
from service.core.errors import Refusal
from service.schemas.results import FileLink
from service.store import Transaction
from service.store.resources import delete_files, find, owned
from service.store.tables import File

router = APIRouter(prefix="/v1/files", tags=["files"])

# The OpenAPI `content` of a body that is raw bytes.
BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_CONDITIONS = {
    "Range": "One range, such as `bytes=0-99`, `bytes=100-` or `bytes=-100`.",
    "If-Range": "The `Range` holds only if this is the file's `ETag`.",
    "If-None-Match": "The answer is a 304 if this lists the file's `ETag`.",
    "If-Match": "The answer is a 412 unless this lists the file's `ETag`.",
}
_DOWNLOAD: dict[str, Any] = {
    "response_class": Response,
    "responses": {
        200: {"content": BYTES},
        206: {"content": BYTES, "description": "The bytes that `Content-Range` names."},
        304: {"description": "The client has these bytes already."},
    },
    "openapi_extra": {
        "parameters": [
            {"name": name, "in": "header", "description": meaning, "schema": {"type": "string"}}
            for name, meaning in _CONDITIONS.items()
        ]
    },
}


class FileView(FileLink):
    """An uploaded file, or one that a job made."""

    model_config = ConfigDict(title="StoredFile")  # SDKs have a File of their own

    name: str | None
    media_type: str
    size: int
    """In bytes."""
    sha256: str
    job_id: str | None
    """The job with which this file will be deleted."""
    created_at: datetime


@router.post(
    "", status_code=201, openapi_extra={"requestBody": {"required": True, "content": BYTES}}
)
async def upload_file(
    post: Poster,
    response: Response,
    name: Annotated[str | None, Query(max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")] = None,
) -> FileView:
    """Store the body as it is. `name` is offered back when the file is downloaded."""
    file = await post.create(await post.spool(name))
    response.headers["Location"] = f"{router.prefix}/{file.id}"
    return _view(file)


@router.get("")
async def list_files(call: Caller, page: Paging) -> Page[FileView]:
    """Files, newest first."""
    query = owned(File, call.owner).where(File.stream_id.is_(None))
    rows, cursor = await call.read(lambda session: page.fetch(session, query, File.id))
    return Page(items=[_view(file) for file in rows], next=cursor)


@router.get("/{file_id}")
async def get_file(call: Caller, file_id: str) -> FileView:
    """A file's size, checksum and address."""
    return _view(await call.find(File, file_id))


@router.get("/{file_id}/content", **_DOWNLOAD)
async def download_file(call: Caller, file_id: str) -> Response:
    """A file's bytes, or one range of them. The `ETag` is its SHA-256, in quotes."""
    file = await call.find(File, file_id)
    asked, etag = call.request.headers, f'"{file.sha256}"'
    if is_held_already(asked, etag):
        return Response(status_code=304, headers={"ETag": etag})
    headers = {
        "Content-Type": file.media_type,
        "Content-Length": str(file.size),
        "ETag": etag,
        "Accept-Ranges": "bytes",
        # A browser must not run an upload as a page of this service.
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name or file.id, '')}",
        "X-Content-Type-Options": "nosniff",
    }
    if call.request.scope.get(IS_HEAD):
        return Response(headers=headers)
    if part := wanted_part(asked, etag, file.size):
        headers["Content-Length"] = str(len(part))
        headers["Content-Range"] = f"bytes {part[0]}-{part[-1]}/{file.size}"
    pieces = call.store.files.pieces(file.id, part or range(file.size))
    # Read before the answer starts, while a failure can still become a 503.
    first = await run_in_threadpool(next, pieces, b"")
    return StreamingResponse(chain([first], pieces), 206 if part else 200, headers)


@router.delete("/{file_id}", status_code=204)
async def delete_file(call: Caller, file_id: str) -> None:
    """Remove an upload. A job that has yet to read it will fail."""

    def remove(session: Transaction) -> None:
        file = find(session, File, call.owner, file_id)
        if parent := file.stream_id or file.job_id:
            raise Refusal(409, f"This file belongs to {parent}, and goes when that is deleted.")
        delete_files(session, File.id == file.id)

    await call.write(remove)


def _view(file: File) -> FileView:
    columns = {name: getattr(file, name) for name in FileView.model_fields if name != "url"}
    return FileView(url=FileLink.to(file.id).url, **columns)
