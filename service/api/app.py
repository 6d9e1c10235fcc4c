"""The application: every router, and what they have in common."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.api import batches, catalogue, files, health, jobs, problems, records, streams, studies
from service.api.body_limit import BodyLimit
from service.api.endings import Endings
from service.errors import Problem
from service.requests import BatchRequest
from service.store import Store

ROUTERS = (
    streams.router,
    batches.router,
    records.router,
    studies.router,
    jobs.router,
    files.router,
    catalogue.router,
    health.router,
)


def create_app(store: Store) -> FastAPI:
    endings = Endings(store)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        async with endings.running():
            yield

    app = FastAPIOffline(
        title="Undrift",
        summary="Data assimilation as a service, for models that are wrong",
        version=version("undrift"),
        redoc_url=None,
        separate_input_output_schemas=False,
        # Left on, Swagger UI sends the address of the schema to a validator on the internet.
        swagger_ui_parameters={"validatorUrl": None},
        lifespan=lifespan,
        # A route's function name is its operation id, and so its name in generated SDKs.
        generate_unique_id_function=lambda route: route.name,
        responses={"default": {"model": Problem, "description": "A problem document."}},
    )
    app.state.store, app.state.endings = store, endings
    app.add_middleware(BodyLimit, max_bytes=store.settings.max_json_bytes)
    problems.install(app)
    for router in ROUTERS:
        app.include_router(router)
    if store.settings.extension:
        app.include_router(import_module(store.settings.extension).router)
    problems.declare(app)
    _declare_batch_request(app)
    return app


def _declare_batch_request(app: FastAPI) -> None:
    """FastAPI does not see this body, because its route also takes the bytes of a file."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        body = BatchRequest.model_json_schema(ref_template="#/components/schemas/{model}")
        parts = body.pop("$defs") | {"BatchRequest": body}
        schema["components"]["schemas"] = parts | schema["components"]["schemas"]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
