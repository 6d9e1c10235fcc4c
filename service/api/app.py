"""The application: every router, and what they have in common."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.api import (
    batches,
    catalogue,
    contract,
    files,
    health,
    home,
    jobs,
    metrics,
    problems,
    records,
    reports,
    sign_in,
    streams,
    submissions,
)
from service.api.body_limit import BodyLimit
from service.api.endings import Endings
from service.api.gate import Gate
from service.api.head import Head
from service.api.request_log import RequestLog
from service.api.root_path import RootPath, require_distinct
from service.api.unknown_parameters import UnknownParameters
from service.core.errors import Problem
from service.store import Store

ROUTERS = (
    streams.router,
    batches.router,
    submissions.with_stream,
    records.router,
    submissions.without_stream,
    jobs.router,
    reports.router,
    files.router,
    catalogue.router,
    health.router,
    metrics.router,
    home.router,
    sign_in.router,
)


def create_app(store: Store) -> FastAPI:
    app = bare_app()
    app.state.store, app.state.endings = store, Endings(store)
    app.state.probes, app.state.traffic = health.Probes(store), metrics.Traffic()
    # The last to be added is the first to see a request.
    app.add_middleware(BodyLimit, limits=store.settings)
    app.add_middleware(Gate, store=store)
    app.add_middleware(sign_in.SignIn)
    app.add_middleware(RequestLog, traffic=app.state.traffic)
    app.add_middleware(UnknownParameters)
    app.add_middleware(Head)
    app.add_middleware(RootPath, root=store.settings.root_path)
    problems.install(app)
    if store.settings.extension:
        app.include_router(import_module(store.settings.extension).router)
    require_distinct(app, store.settings.root_path)
    return app


def bare_app() -> FastAPI:
    """The routes with nothing behind them, which is enough for the OpenAPI document."""
    app = FastAPIOffline(
        title="Undrift",
        summary="Data assimilation as a service, for models that are wrong",
        version=version("undrift"),
        redoc_url=None,
        separate_input_output_schemas=False,
        # Left on, Swagger UI sends the address of the schema to a validator on the internet.
        swagger_ui_parameters={"validatorUrl": None},
        lifespan=_lifespan,
        # A route's function name is its operation id, and so its name in generated SDKs.
        generate_unique_id_function=lambda route: route.name,
        responses={"default": {"model": Problem, "description": "A problem document."}},
    )
    for router in ROUTERS:
        app.include_router(router)
    contract.complete(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with app.state.endings.running():
        yield
