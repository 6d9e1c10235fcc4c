"""Each request gets an id, a line in the log and a count in the metrics."""

import logging
import re
import secrets
import time

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api import problems
from service.api.head import IS_HEAD
from service.api.metrics import Traffic
from service.api.root_path import route_path
from service.core import logs

log = logging.getLogger(__name__)


class RequestLog:
    def __init__(self, app: ASGIApp, traffic: Traffic) -> None:
        self.app, self._traffic = app, traffic

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        request, started, status = Request(scope), time.monotonic(), 0
        request_id = request.headers.get("x-request-id", "")
        if not re.fullmatch(r"[\w.-]{1,64}", request_id, re.ASCII):
            request_id = secrets.token_hex(8)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message)["X-Request-Id"] = request_id
            await send(message)

        with logs.about(request_id=request_id):
            try:
                await self.app(scope, receive, send_with_id)
            except Exception as error:
                if status:  # too late for a problem document: the client must see a broken answer
                    raise
                await (await problems.answer(request, error))(scope, receive, send_with_id)
            finally:
                seconds = time.monotonic() - started
                self._traffic.note(getattr(scope.get("route"), "name", "none"), status, seconds)
                owner = getattr(request.state, "owner", None)
                with logs.about(owner=owner, status=status, seconds=round(seconds, 4)):
                    method = "HEAD" if scope.get(IS_HEAD) else request.method
                    path = route_path(scope)
                    level = logging.DEBUG if path in ("/healthz", "/readyz") else logging.INFO
                    log.log(level, "%s %s", method, path[:300])
