"""The least that FastAPI and Celery can do: a route that sends an empty task and awaits its end."""

import os

from celery import Celery
from fastapi import FastAPI

_URL = os.environ["BARE_BROKER_URL"]
celery = Celery("bare", broker=_URL, backend=_URL)
celery.conf.update(task_default_queue="bare", worker_prefetch_multiplier=1)
api = FastAPI()


@celery.task
def nothing() -> None:
    pass


@api.post("/")
def run_nothing() -> None:
    nothing.delay().get(timeout=60)
