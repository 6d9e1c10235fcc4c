"""HEAD wherever there is a GET. FastAPI would need a second operation for each."""

from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Set in the scope of a GET that stands for a HEAD.
IS_HEAD = "undrift.is_head"


class _Answered(Exception):
    """Stops an answer that comes in pieces, of which nobody wants the rest."""


class Head:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "HEAD":
            await self.app(scope, receive, send)
            return

        async def send_no_body(message: Message) -> None:
            if message["type"] != "http.response.body":
                await send(message)
                return
            await send({"type": "http.response.body"})
            if message.get("more_body"):
                raise _Answered

        with suppress(_Answered):
            await self.app({**scope, "method": "GET", IS_HEAD: True}, receive, send_no_body)
