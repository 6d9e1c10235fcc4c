"""What runs in each process of Celery's pool."""

from functools import cache
from importlib import import_module

from celery import Task, shared_task, signals

from service.broker import TASK
from service.logs import start_logging
from service.settings import load_settings
from service.store import Store
from worker.attempt import FanOut, Handler
from worker.runner import run_next


@cache
def _store_and_handlers() -> tuple[Store, dict[str, Handler | FanOut]]:
    # Imported here, so that the main process, which only keeps leases, loads no numerics.
    from worker.registry import HANDLERS

    settings = load_settings()
    extra = import_module(settings.extension).HANDLERS if settings.extension else {}
    return Store(settings), HANDLERS | extra


def _run_next_job(task: Task) -> None:
    run_next(*_store_and_handlers(), holder=task.request.id)


def _warm_up(**_: object) -> None:
    from worker.warming import start_warming

    _store_and_handlers()
    start_warming()


def _start_logging(**_: object) -> None:
    start_logging(load_settings())


shared_task(name=TASK, bind=True)(_run_next_job)
signals.worker_process_init.connect(_warm_up)
signals.setup_logging.connect(_start_logging)
