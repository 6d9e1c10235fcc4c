"""Serving under a path such as /undrift, behind a proxy that may or may not remove it.

Routes and their `Location`s know nothing of it. Only the pages, which a browser reads, add it.
"""

from fastapi import FastAPI, Request
from fastapi.routing import iter_route_contexts
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.core.errors import SetupError


def route_path(scope: Scope) -> str:
    """The path as the routes have it, without the root."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("app_root_path", scope["root_path"]))


def require_distinct(app: FastAPI, root: str) -> None:
    """Otherwise a path could not show whether the proxy has removed the root."""
    for route in iter_route_contexts(app.routes):
        if root and _is_under(route.path or "", root):
            raise SetupError(
                f"UNDRIFT_ROOT_PATH: {root} is how the route {route.path} begins. Choose another."
            )


class RootPath:
    """Puts the root on each path, as ASGI has it, and on each `Location`."""

    def __init__(self, app: ASGIApp, root: str) -> None:
        self.app, self._root = app, root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        root, path = self._root, scope["path"]
        if _is_under(path, root):
            path = path.removeprefix(root) or "/"
        scope = {**scope, "root_path": root, "path": root + path}

        async def send_relocated(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    headers["Location"] = self._for_the_client(location, Request(scope))
            await send(message)

        await self.app(scope, receive, send_relocated)

    def _for_the_client(self, location: str, request: Request) -> str:
        if location.startswith("/"):
            return self._root + location
        # The router's redirect for a trailing slash names the scheme and the host that the proxy
        # used. Without them, the client keeps its own.
        return location.removeprefix(f"{request.url.scheme}://{request.url.netloc}")


def _is_under(path: str, root: str) -> bool:
    return f"{path}/".startswith(f"{root}/")
