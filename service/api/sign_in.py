"""Keys in a browser, which cannot add a header to a link that it follows.

The key is kept in a cookie that scripts cannot read. It stands in for the header only on the pages
and their buttons, never on the rest of the API, and the gate judges it as it does any key.
"""

import re
from urllib.parse import parse_qs, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.root_path import route_path
from service.core.errors import Refusal
from service.reports.page import respond

router = APIRouter(include_in_schema=False)

COOKIE = "undrift_key"
_PAGE = re.compile(r"/|/v1/(jobs|streams)/[\w-]+/report", re.ASCII)
_BUTTON = re.compile(r"/presets/[\w.-]+/run|/jobs/[\w-]+/cancel", re.ASCII)
_KEY = re.compile(r"[\w-]{1,200}", re.ASCII)
_LARGEST_FORM = 8192


class SignIn:
    """Stands outside the gate: lends it the cookie, and shows its 401 as a form."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope) if scope["type"] == "http" else None
        if request is None or not _is_from_a_browser(request):
            await self.app(scope, receive, send)
            return
        if key := request.cookies.get(COOKIE):
            MutableHeaders(scope=scope)["Authorization"] = f"Bearer {_plain(key)}"
        is_refused = False

        async def unless_refused(message: Message) -> None:
            nonlocal is_refused
            is_refused |= message["type"] == "http.response.start" and message["status"] == 401
            if not is_refused:
                await send(message)

        await self.app(scope, receive, unless_refused)
        if is_refused:
            await _form(request, bool(key))(scope, receive, send)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    _require_own_page(request)
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _LARGEST_FORM:
            raise Refusal(413, "This is too long to be a key.")
    form = {name: values[0] for name, values in parse_qs(body.decode("ascii", "replace")).items()}
    answer = RedirectResponse(_page_or_home(form.get("next", "/")), 303)
    # Lax, so that a link to a report works from a mail. No GET changes anything.
    answer.set_cookie(
        COOKIE,
        _plain(form.get("key", "").strip()),
        path=_cookie_path(request),
        httponly=True,
        samesite="lax",
        secure=request.headers["origin"].startswith("https:"),
    )
    return answer


@router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    _require_own_page(request)
    answer = RedirectResponse("/", 303)
    answer.delete_cookie(COOKIE, _cookie_path(request))
    return answer


def _is_from_a_browser(request: Request) -> bool:
    """A program that sends no key still gets a 401 for a report, and not a form to save."""
    path, headers = route_path(request.scope), request.headers
    if "authorization" in headers:
        return False
    if request.method == "GET" and _PAGE.fullmatch(path):
        return path == "/" or "text/html" in headers.get("accept", "")
    return request.method == "POST" and bool(_BUTTON.fullmatch(path)) and _is_own_page(request)


def _is_own_page(request: Request) -> bool:
    """A browser states both, and a page can forge neither. The first survives any proxy."""
    headers = request.headers
    if "origin" not in headers:
        return False
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] == "same-origin"
    return headers["origin"].lower().partition("//")[2] == headers.get("host", "/").lower()


def _require_own_page(request: Request) -> None:
    if not _is_own_page(request):
        home = f"{request.scope['root_path']}/"
        raise Refusal(403, f"This form works only from the service's own page, at {home}.")


def _cookie_path(request: Request) -> str:
    """Other services behind the same proxy must not be sent the key."""
    return request.scope["root_path"] or "/"


def _plain(key: str) -> str:
    return key if _KEY.fullmatch(key) else "invalid"


def _page_or_home(url: str) -> str:
    return url if _PAGE.fullmatch(url.partition("?")[0]) else "/"


def _form(request: Request, had_key: bool) -> Response:
    path, query = route_path(request.scope), request.scope["query_string"].decode("latin-1")
    if path != "/":
        wanted = f"{path}?{query}".rstrip("?")
        return RedirectResponse(f"/?{urlencode({'next': _page_or_home(wanted)})}", 303)
    wanted = _page_or_home(request.query_params.get("next", "/"))
    form = respond(request, "sign_in.html", next=wanted, is_refused=had_key)
    if had_key:
        form.delete_cookie(COOKIE, _cookie_path(request))
    return form
