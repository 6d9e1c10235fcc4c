"""Every failure leaves the API as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from da_engine.core.errors import InputError
from da_engine.core.versions import NewerFormat
from service.api.faults import InvalidRequest, explain
from service.api.root_path import route_path
from service.core.errors import Fault, Problem, Refusal, StorageError
from service.store import OUTAGES

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_MOST_SHOWN = 10


def install(app: FastAPI) -> None:
    expected = (Refusal, InputError, InvalidRequest, RequestValidationError, HTTPException)
    for kind in (*expected, NewerFormat, *OUTAGES, ClientDisconnect):
        app.add_exception_handler(kind, answer)


def not_json(error: Exception) -> Refusal:
    return Refusal(400, f"The body is not valid JSON: {error}. Correct it and send it again.")


async def answer(request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            return _problem(error.status, str(error), headers=error.headers)
        case NewerFormat():
            return _problem(409, str(error))
        case InputError():
            return _invalid([Fault(field=error.field, reason=error.reason)])
        case InvalidRequest():
            return _invalid(error.faults)
        case RequestValidationError() | HTTPException() if error.__cause__ is not None:
            # FastAPI wraps whatever was raised while it read and parsed the body.
            cause = error.__cause__
            if isinstance(cause, ValueError | RecursionError):
                cause = not_json(cause)
            return await answer(request, cause if isinstance(cause, Exception) else Exception())
        case RequestValidationError():
            return _unvalidated(request, error)
        case HTTPException(status_code=404 | 405):
            return _no_route(request, error.status_code)
        case HTTPException():
            return _problem(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return _problem(400, "The connection closed before the whole body had arrived.")
        case _ if isinstance(error, OUTAGES):
            what = "file store" if isinstance(error, StorageError) else "database"
            log.warning("The %s is unavailable: %s", what, getattr(error, "orig", error))
            detail = f"The {what} is unavailable. Try again shortly, with the same Idempotency-Key."
            return _problem(503, detail, headers={"Retry-After": "5"})
        case _:
            log.error("The request failed", exc_info=error)
            detail = "The service met an unexpected error. Its log has the cause, by X-Request-Id."
            return _problem(500, detail)


def _no_route(request: Request, status: int) -> Response:
    root, path = request.app.state.store.settings.root_path, route_path(request.scope)
    detail = f"There is no {request.method} {root}{path[:200]}. {root}/docs lists the routes."
    if status == 404:
        return _problem(status, detail)
    # The router would name the methods of only the first route with this path.
    routes = [r for r in iter_route_contexts(request.app.routes) if r.path_regex.match(path)]
    allowed = {method for route in routes for method in route.methods or ["GET"]}
    allowed |= {"HEAD"} if "GET" in allowed else set()
    return _problem(status, detail, headers={"Allow": ", ".join(sorted(allowed))})


def _unvalidated(request: Request, error: RequestValidationError) -> Response:
    if isinstance(error.body, bytes):
        return _problem(
            415, "This route takes JSON: send the header Content-Type: application/json."
        )
    faults, in_body = [], []
    for item in error.errors():
        source, *path = item["loc"]
        if source == "body":
            in_body.append({**item, "loc": path})
        else:
            faults += explain([{**item, "loc": path[:1]}], dict.fromkeys(path), None)
    body_field = getattr(request.scope.get("route"), "body_field", None)
    annotation = body_field.field_info.annotation if body_field else None
    return _invalid(faults + explain(in_body, error.body, annotation))


def _invalid(faults: list[Fault]) -> Response:
    shown = faults[:_MOST_SHOWN]
    lines = [
        f"{fault.field}: {fault.reason}" if fault.field else _about_the_body(fault.reason)
        for fault in shown
    ]
    if len(faults) > len(shown):
        lines.append("and more")
    return _problem(422, "; ".join(lines), shown)


def _about_the_body(reason: str) -> str:
    return f"the body {reason}" if reason.startswith(("is ", "should ")) else reason


def _problem(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    title = HTTPStatus(status).phrase
    problem = Problem(title=title, status=status, detail=detail, errors=list(faults))
    # json.dumps escapes a lone surrogate quoted from the request, where pydantic would raise.
    return Response(json.dumps(problem.model_dump()), status, headers, MEDIA_TYPE)
