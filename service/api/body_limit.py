"""The limits on a body, applied while it arrives, so that too much of it is never held."""

import numpy as np
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.core.errors import Refusal
from service.core.settings import Limits

# Set in the scope by a route that passes its body on to the file store.
STREAMED = "undrift.streamed"

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_AS_A_FILE = "Send large data to POST /v1/files, and refer to it by its id."


class JsonShape:
    """Follows the brackets of JSON that comes in pieces, without parsing it."""

    def __init__(self) -> None:
        self.deepest = self.containers = 0
        self._depth = 0
        self._in_string = False
        self._escape = b""

    def feed(self, piece: bytes) -> None:
        text = (self._escape + piece).replace(b"\\\\", b"").replace(b'\\"', b"")
        self._escape = b"\\" if text.endswith(b"\\") else b""
        runs = text.translate(None, _NOT_STRUCTURE).split(b'"')
        brackets = np.frombuffer(b"".join(runs[self._in_string :: 2]), dtype=np.uint8)
        self._in_string ^= len(runs) % 2 == 0
        if len(brackets):
            opens = (brackets == ord("[")) | (brackets == ord("{"))
            depths = self._depth + np.where(opens, 1, -1).cumsum()
            self._depth, self.deepest = int(depths[-1]), max(self.deepest, int(depths.max()))
            self.containers += int(opens.sum())


class BodyLimit:
    """Starlette's own limit answers in plain text, and a route cannot lift it."""

    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self.app, self._limits = app, limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # No GET reads a body, but a streaming answer does listen for a disconnect.
        if scope["type"] != "http" or scope["method"] == "GET":
            await self.app(scope, receive, send)
            return
        headers, shape, received = Headers(scope=scope), JsonShape(), 0

        def check(size: int) -> None:
            if scope.get(STREAMED):
                self._require("max_file_bytes", size, "A file", "bytes", "Send it in parts.")
                return
            if headers.get("content-encoding", "identity").lower() != "identity":
                raise Refusal(415, f"JSON must come without a Content-Encoding. {_AS_A_FILE}")
            self._require("max_json_bytes", size, "A JSON body", "bytes", _AS_A_FILE)
            self._require(
                "max_json_depth", shape.deepest, "JSON", "levels", "No request needs as many."
            )
            self._require(
                "max_json_containers", shape.containers, "JSON", "objects and lists", _AS_A_FILE
            )

        async def receive_within_limits() -> Message:
            nonlocal received
            check(int(headers.get("content-length", 0)))
            message = await receive()
            received += len(piece := message.get("body", b""))
            if not scope.get(STREAMED):
                shape.feed(piece)
            check(received)
            return message

        await self.app(scope, receive_within_limits, send)

    def _require(self, setting: str, amount: int, what: str, unit: str, remedy: str) -> None:
        if amount > (most := getattr(self._limits, setting)):
            limit = f"{most:,} {unit} (UNDRIFT_{setting.upper()})"
            raise Refusal(413, f"{what} may have at most {limit}. {remedy}")
