"""Who is calling, and whether they may. Settled before any of the body is read.

Every path needs a key unless it is listed here, so a new route is closed without being told.
"""

import re
from urllib.parse import urlsplit

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api import problems
from service.api.listener import is_loopback
from service.api.root_path import route_path
from service.core import logs
from service.core.errors import Refusal
from service.store import OUTAGES, Store, keys

PUBLIC = re.compile(
    r"/(sign-in|sign-out|healthz|readyz|openapi\.json|docs|static-offline-docs/[\w.-]+)"
)
"""These show nothing of any owner, and must answer while the database is down."""

_MINUTE = 60


class Gate:
    def __init__(self, app: ASGIApp, store: Store) -> None:
        self.app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or PUBLIC.fullmatch(route_path(scope)):
            await self.app(scope, receive, send)
            return
        request = Request(scope)
        try:
            await run_in_threadpool(self._admit, request)
        except (Refusal, *OUTAGES) as error:
            await (await problems.answer(request, error))(scope, receive, send)
            return
        with logs.about(owner=request.state.owner):
            await self.app(scope, receive, send)

    def _admit(self, request: Request) -> None:
        request.state.owner = self._identify(request.headers)
        self._count(request.state.owner)

    def _identify(self, headers: Headers) -> str:
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        settings, has_key = self._store.settings, scheme.lower() == "bearer"
        if has_key and (owner := keys.owner_of(self._store, secret.strip())):
            return owner
        # An API that started while the database was down could not check that there are keys.
        if keys.any_defined(self._store) or not (settings.no_auth or is_loopback(settings.host)):
            what = "This key is unknown or revoked" if has_key else "A key is required"
            raise Refusal(
                401,
                f"{what}. Send the header Authorization: Bearer KEY, with a key from the "
                "operator, who makes one by `undrift keys create`.",
                {"WWW-Authenticate": "Bearer"},
            )
        _refuse_web_pages(headers, any_host=settings.no_auth)
        return keys.DEFAULT_OWNER

    def _count(self, owner: str) -> None:
        most = self._store.settings.max_requests_per_minute
        count, seconds_left = self._store.broker.count(f"requests.{owner}", _MINUTE)
        if count > most:
            raise Refusal(
                429,
                f"More than {most:,} requests in a minute (UNDRIFT_MAX_REQUESTS_PER_MINUTE). Try "
                f"again in {seconds_left} s, and use ?wait in place of polling.",
                {"Retry-After": str(seconds_left)},
            )


def _refuse_web_pages(headers: Headers, any_host: bool) -> None:
    """Without keys, a page in a browser on this machine could call the service.

    Its requests carry its Origin; or, if it has pointed its own name at loopback, its Host.
    """
    host = headers.get("host", "").lower()
    if not any_host and not is_loopback(_name_in(host)):
        raise Refusal(
            403,
            "Without keys, the Host must be localhost or a loopback address. Make a key by "
            "`undrift keys create`; or, behind a proxy that authenticates, start with --no-auth.",
        )
    if headers.get("origin", f"//{host}").lower().partition("//")[2] != host:
        raise Refusal(403, "Without keys, a page from another Origin may not call the service.")


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
