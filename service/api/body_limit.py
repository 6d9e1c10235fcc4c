"""A cap on bodies that are read into memory."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import Refusal

# Set in the scope by a route that passes its body on to the file store.
STREAMED = "undrift.streamed"


class BodyLimit:
    """Starlette's own limit answers in plain text, and a route cannot lift it."""

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self.app, self.max_bytes = app, max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        declared = int(Headers(scope=scope).get("content-length", 0))
        received = 0

        def check(size: int) -> None:
            if size > self.max_bytes and not scope.get(STREAMED):
                raise Refusal(
                    413,
                    f"A JSON body may have at most {self.max_bytes} bytes (UNDRIFT_MAX_JSON_BYTES)."
                    " Send large data to POST /v1/files, and refer to it by its id.",
                )

        async def receive_within_limit() -> Message:
            nonlocal received
            check(declared)
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        await self.app(scope, receive_within_limit, send)
