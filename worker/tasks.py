"""What runs in each process of Celery's pool.

The worker's main process imports this too. It only keeps leases, and should load no numerics, so
the functions import what they need.
"""

import gc
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module

from celery import Task, shared_task, signals

from service.core.logs import start_logging
from service.core.settings import load_settings
from service.store import Store
from service.store.broker import TASK


@cache
def _runner() -> Callable[[str], bool]:
    """Make the function that runs the next job, for the holder that it is given."""
    from worker.runner import HANDLERS, run_next

    settings = load_settings()
    extra = import_module(settings.extension).HANDLERS if settings.extension else {}
    return partial(run_next, Store(settings), HANDLERS | extra)


def _run_next_job(task: Task) -> None:
    _runner()(task.request.id)


def _warm_up(**_: object) -> None:
    gc.disable()  # loading the libraries leaves no garbage
    try:
        from worker.warming import start_warming

        _runner()
        start_warming()
        gc.freeze()  # the libraries stay, so no collection need look at them again
    finally:
        gc.enable()


def _start_logging(**_: object) -> None:
    start_logging(load_settings())


shared_task(name=TASK, bind=True)(_run_next_job)
signals.worker_process_init.connect(_warm_up)
signals.setup_logging.connect(_start_logging)
