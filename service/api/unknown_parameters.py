"""Query parameters that a route does not take are named in `Warning` (RFC 7234, section 5.5).

Released clients may send some, so they cannot be refused as unknown fields are.
"""

from difflib import get_close_matches
from urllib.parse import quote

from fastapi import params
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# A proxy has a few kilobytes for all the headers of an answer.
_MOST_NAMED = 10
_LONGEST_NAME = 64


class UnknownParameters:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._known: dict[int, list[str]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["query_string"]:
            await self.app(scope, receive, send)
            return

        async def send_with_warning(message: Message) -> None:
            route = scope.get("route")  # which the router has set by now, if it found one
            is_start = message["type"] == "http.response.start"
            if (
                is_start
                and isinstance(route, APIRoute)
                and scope["method"] in (route.methods or ())
            ):
                known = self._names_of(route)
                if unknown := [n for n in QueryParams(scope["query_string"]) if n not in known]:
                    MutableHeaders(scope=message).append("Warning", _warning(unknown, known))
            await send(message)

        await self.app(scope, receive, send_with_warning)

    def _names_of(self, route: APIRoute) -> list[str]:
        if id(route) not in self._known:  # a route has no hash
            self._known[id(route)] = [
                field.validation_alias or field.alias
                for field in get_flat_params(route.dependant)
                # The fields of a model that stands for the whole query have no place of their own.
                if not isinstance(field.field_info, params.Path | params.Header | params.Cookie)
            ]
        return self._known[id(route)]


def _warning(unknown: list[str], known: list[str]) -> str:
    texts = [_about(name, known) for name in unknown[:_MOST_NAMED]]
    if more := len(unknown) - len(texts):
        texts.append(f"Unknown query parameters: {more} more")
    return ", ".join(f'299 undrift "{text}"' for text in texts)


def _about(name: str, known: list[str]) -> str:
    # As in a URL, so that no quote, comma or line break of the client's becomes syntax.
    shown = quote(name, safe="[]")
    if len(shown) > _LONGEST_NAME:
        shown = f"{shown[:_LONGEST_NAME]}..."
    hint = "".join(f"; did you mean '{k}'?" for k in get_close_matches(shown.lower(), known, n=1))
    return f"Unknown query parameter '{shown}'{hint}"
