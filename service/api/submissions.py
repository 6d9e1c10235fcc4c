"""The route of each kind of job that takes a JSON body, made from the table of kinds."""

from contextlib import suppress

from fastapi import APIRouter, Response
from pydantic import BaseModel

from service.api.call import Post, Poster
from service.api.jobs import SUBMISSION, Wait, submit
from service.api.streams import TheStream
from service.core.errors import TooLarge
from service.jobs.checker import Checker
from service.jobs.kinds import KINDS, JobKind
from service.streams.stream import OpenStream

with_stream = APIRouter(prefix="/v1/streams/{stream_id}")
without_stream = APIRouter(prefix="/v1")


async def check_and_submit(
    post: Post, kind: JobKind, request: BaseModel, wait: float = 0, stream: OpenStream | None = None
) -> Response:
    def check() -> None:
        # A file that is too large to check here is left to the job.
        with suppress(TooLarge), Checker(post.store, post.owner, stream, post.upload) as checker:
            if kind.check:
                kind.check(checker, request)

    await post.check(check)
    stream_id = stream.id if stream else None
    return await submit(post, kind.name, request, wait=wait, stream_id=stream_id)


def _add_route(kind: JobKind, route: str) -> None:
    async def on_stream(
        post: Poster, stream: TheStream, request: BaseModel, wait: Wait = 0
    ) -> Response:
        return await check_and_submit(post, kind, request, wait, stream)

    async def alone(post: Poster, request: BaseModel, wait: Wait = 0) -> Response:
        return await check_and_submit(post, kind, request, wait)

    router, endpoint = (with_stream, on_stream) if kind.stream else (without_stream, alone)
    endpoint.__annotations__["request"] = kind.request
    router.add_api_route(
        f"/{route}",
        endpoint,
        methods=["POST"],
        name=f"submit_{kind.name}",
        description=kind.description,
        tags=["streams" if kind.stream else route],
        **SUBMISSION,
    )


for _kind in KINDS.values():
    if _kind.route:
        _add_route(_kind, _kind.route)
