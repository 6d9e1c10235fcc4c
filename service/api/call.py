"""What a route knows of its caller, and its way to the store."""

import json
import re
from collections.abc import AsyncIterator, Callable
from typing import Annotated, TypeVar

from fastapi import Depends, Header, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from sqlalchemy.orm import Session

from service.api import idempotency
from service.api.body_limit import STREAMED
from service.api.endings import Endings
from service.api.faults import InvalidRequest, explain
from service.api.problems import not_json
from service.core.errors import Refusal
from service.core.settings import Limits
from service.store import DATABASE_OUTAGES, Store, Transaction
from service.store.files import CHUNK_BYTES
from service.store.resources import R, look_up, owned
from service.store.tables import File, IdempotencyKey

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

_SMALL_BYTES = 4096


class Call:
    """One request. The store is blocking, so these methods run their work in a thread."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.owner: str = request.state.owner
        self.store: Store = request.app.state.store
        self.endings: Endings = request.app.state.endings
        self.limits: Limits = self.store.settings

    async def read(self, work: Callable[[Session], T]) -> T:
        def in_session() -> T:
            with self.store.reading() as session:
                return work(session)

        return await run_in_threadpool(in_session)

    async def write(self, work: Callable[[Transaction], T]) -> T:
        def in_transaction() -> T:
            with self.store.writing() as session:
                return work(session)

        return await run_in_threadpool(in_transaction)

    async def find(self, table: type[R], id: str) -> R:
        return await run_in_threadpool(look_up, self.store, table, self.owner, id)


class Post(Call):
    """A request that makes something, once for each Idempotency-Key."""

    def __init__(self, request: Request, key: str | None) -> None:
        super().__init__(request)
        self._key = key
        self.upload: File | None = None

    @property
    def media_type(self) -> str:
        sent = self.request.headers.get("content-type", "").partition(";")[0].strip().lower()
        # Form encoding is what curl claims when it is told nothing.
        usable = re.fullmatch(r"[\w.+-]{1,100}/[\w.+-]{1,100}", sent, re.ASCII)
        return sent if usable and "form-urlencoded" not in sent else "application/octet-stream"

    async def parse(self, model: type[M]) -> M:
        """Parse the JSON body, for a route that cannot declare it because it also takes bytes."""
        raw = await self.request.body()

        def validate() -> M:
            try:
                body = json.loads(raw)
            except (ValueError, RecursionError) as error:
                raise not_json(error) from None
            try:
                return model.model_validate(body)
            except ValidationError as error:
                raise InvalidRequest(explain(error.errors(), body, model)) from None

        return await self.process(validate)

    async def process(self, work: Callable[[], T]) -> T:
        """Do work that grows with the JSON body: in a thread, unless that would take longer."""
        is_small = self.upload is not None or len(await self.request.body()) <= _SMALL_BYTES
        return work() if is_small else await run_in_threadpool(work)

    async def spool(self, name: str | None = None) -> File:
        """Pass the body to the file store. The bytes stay only if the row returned is committed."""
        if self.media_type == "multipart/form-data":
            raise Refusal(
                415, "Send the file itself as the body, as curl --data-binary @FILE does."
            )
        self.request.scope[STREAMED] = True
        file = self.upload = File(owner=self.owner, name=name, media_type=self.media_type)
        writer = await run_in_threadpool(self.store.files.writer, file)
        try:
            pending = bytearray()
            async for chunk in self.request.stream():
                pending += chunk
                if len(pending) >= CHUNK_BYTES:
                    await run_in_threadpool(writer.write, pending)
                    pending.clear()
            await run_in_threadpool(writer.write, pending)
            await run_in_threadpool(writer.finish)
        finally:
            await run_in_threadpool(writer.close)
        if file.size == 0:
            raise Refusal(
                422, "The body is empty. Send the file's bytes: curl --data-binary @FILE."
            )
        return file

    async def check(self, check: Callable[[], None]) -> None:
        """Let `check` refuse the request, unless it is a repeat, which was once accepted."""

        def unless_repeated() -> None:
            if self._key is not None:
                with self.store.reading() as session:
                    if session.get(IdempotencyKey, (self.owner, self._key)):
                        return
            check()

        await run_in_threadpool(unless_repeated)

    async def once(self, table: type[R], id: str, make: Callable[[Transaction], R]) -> R:
        """Commit `make`, which gives resource `id`, unless this repeats an earlier request."""
        body = self.upload.sha256.encode() if self.upload else await self.request.body()
        key = self._key
        if key is None:
            return await self.write(make)
        fingerprint = await self.process(lambda: idempotency.fingerprint(self.request, body))

        def make_or_find(session: Transaction) -> R:
            first_id = idempotency.reserve(session, self.owner, key, fingerprint, id)
            if first_id == id:
                return make(session)
            first = session.scalar(owned(table, self.owner).where(table.id == first_id))
            if first is None:
                raise Refusal(
                    410,
                    f"Idempotency-Key {key!r} made {first_id}, which has since been deleted. "
                    "Use a new key to make another.",
                )
            return first

        return await self.write(make_or_find)

    async def create(self, row: R) -> R:
        """Insert `row`, unless this repeats an earlier request."""

        def insert(session: Transaction) -> R:
            session.add(row)
            return row

        return await self.once(type(row), row.id, insert)


_Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="A repeat with the same key and body gives the first request's resource.",
    ),
]


async def _call(request: Request) -> Call:
    return Call(request)


async def _post(request: Request, key: _Key = None) -> AsyncIterator[Post]:
    post, in_doubt = Post(request, key), False
    try:
        yield post
    except DATABASE_OUTAGES:
        in_doubt = True
        raise
    finally:
        if post.upload is not None and not in_doubt:
            await run_in_threadpool(post.store.discard_unrecorded, [post.upload.id])


Caller = Annotated[Call, Depends(_call)]
Poster = Annotated[Post, Depends(_post, scope="function")]
