"""`undrift worker`: a Celery worker with a pool of processes."""

import os
import sys
import warnings
from importlib import import_module
from types import ModuleType

from celery.exceptions import SecurityWarning
from celery.loaders.app import AppLoader

from service.store import Store
from service.store.broker import celery_app
from worker.keeper import Keeper

_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Loader(AppLoader):  # type: ignore[misc]
    """Celery's own looks first in the current directory, which may hold another `service`."""

    def import_task_module(self, module: str) -> ModuleType:
        return import_module(module)


def run(store: Store) -> None:
    # Each library would take every core, in every process of the pool.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, str(store.settings.threads))
    # The warning about running as root concerns pickled messages, which are not accepted.
    warnings.filterwarnings("ignore", category=SecurityWarning)

    store.broker.require_usable()
    app = celery_app(
        store.broker.options,
        _Loader,
        socket_timeout=10,
        socket_connect_timeout=5,
        socket_keepalive=True,
    )
    app.conf.update(
        include=["worker.tasks"],
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # Together these keep a busy worker from taking a wake-up that an idle one could use.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_lost_wait=1,
        worker_pool_start_method="spawn",  # a forked child dies in numba's OpenMP layer
        worker_proc_alive_timeout=300,  # a new process may have to compile the engine
        worker_redirect_stdouts=False,
    )
    app.set_current()
    app.loader.import_default_modules()
    worker = app.Worker(
        concurrency=store.settings.workers,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    Keeper(store).start()
    worker.start()
    sys.exit(worker.exitcode)
