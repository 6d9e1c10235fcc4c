"""The broker carries two kinds of hint: "there is work" and "this job has ended".

Neither needs to arrive. The sweeper repeats lost wake-ups, and waiting clients are also polled for.
It also counts each owner's requests, and that count too may be lost.
"""

import logging
import math
import time
from collections.abc import Collection

from celery import Celery
from kombu.exceptions import KombuError
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

log = logging.getLogger(__name__)

TASK = "undrift.run_next_job"
QUEUE = "undrift"
ENDINGS = "undrift.ended"

_TIMEOUTS = {"socket_timeout": 1.0, "socket_connect_timeout": 1.0}
_REST_SECONDS = 2.0


def celery_app(url: str, loader: type | None = None, **transport_options: object) -> Celery:
    """An app with the settings on which senders and workers must agree."""
    app = Celery("undrift", loader=loader, set_as_current=False)
    app.conf.update(
        broker_url=url.replace("unix://", "redis+socket://", 1),
        # The sweeper redelivers, so Celery's visibility timeout is not wanted.
        broker_transport_options={"ack_emulation": False, "priority_steps": [0]}
        | transport_options,
        accept_content=["json"],
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
    )
    return app


class Broker:
    """The sending side. A broker that is down or frozen costs a timeout, never an error."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._celery = celery_app(url, None, max_retries=0, **_TIMEOUTS)
        self._redis = Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_TIMEOUTS)
        self._resting_until = 0.0

    def announce(self, wake_ups: int, ended: Collection[str] = ()) -> None:
        if time.monotonic() < self._resting_until:
            return
        try:
            for job_id in ended:
                self._redis.publish(ENDINGS, job_id)
            for _ in range(wake_ups):
                self._celery.send_task(TASK, ignore_result=True)
        except (RedisError, KombuError, OSError) as error:
            self._rest(error)

    def count(self, name: str, seconds: int) -> tuple[int, int]:
        """Add one to a count that lasts `seconds`. Gives it and its time left, or else zeros."""
        if time.monotonic() < self._resting_until:
            return 0, 0
        key = f"undrift.{name}"
        try:
            with self._redis.pipeline() as together:
                together.set(key, 0, nx=True, ex=seconds)
                together.incr(key)
                together.pttl(key)
                _, count, milliseconds = together.execute()
        except (RedisError, OSError) as error:
            self._rest(error)
            return 0, 0
        return count, max(math.ceil(milliseconds / 1000), 1)

    def backlog(self) -> int | None:
        """How many wake-ups await a worker, or None if the broker is not answering."""
        try:
            return self._redis.llen(QUEUE)
        except (RedisError, OSError):
            return None

    def close(self) -> None:
        self._celery.close()
        self._redis.close()

    def _rest(self, error: Exception) -> None:
        log.warning("The broker is not answering, so jobs will start late: %s", error)
        # Otherwise every request would hold a thread for the whole timeout.
        self._resting_until = time.monotonic() + _REST_SECONDS
