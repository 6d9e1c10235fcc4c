"""The broker carries two kinds of hint: "there is work" and "this job has ended".

Neither needs to arrive. The sweeper repeats lost wake-ups, and waiting clients are also polled for.
It also counts each owner's requests, and that count too may be lost.
"""

import logging
import math
import os
import ssl
import time
from collections.abc import Collection
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis import AuthenticationError, Redis, RedisError, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.core.errors import SetupError
from service.store.broker_url import celery_settings, redis_options

log = logging.getLogger(__name__)

TASK = "undrift.run_next_job"
QUEUE = "undrift"
ENDINGS = "undrift.ended"

_TIMEOUTS: dict[str, Any] = {"socket_timeout": 1.0, "socket_connect_timeout": 1.0}
_REST_SECONDS = 2.0


def celery_app(
    options: dict[str, Any], loader: type | None = None, **transport_options: object
) -> Celery:
    """An app with the settings on which senders and workers must agree."""
    # These are meant for some other program, and Celery would put them before our own settings.
    for name in list(os.environ):
        if name.startswith("CELERY_") or name == "DJANGO_SETTINGS_MODULE":
            os.environ.pop(name, None)
    app = Celery("undrift", loader=loader, set_as_current=False)
    app.conf.update(
        **celery_settings(options),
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
        self.options = redis_options(url)
        self._celery = celery_app(self.options, None, max_retries=0, **_TIMEOUTS)
        self._redis = Redis(retry=Retry(NoBackoff(), 0), **self.options | _TIMEOUTS)
        self._resting_until = 0.0

    def require_usable(self) -> None:
        """Refuse a wrong certificate, password or database. A broker that is down may come up."""
        try:
            self._redis.llen(QUEUE)
        except (RedisError, OSError) as error:
            if isinstance(error.__context__, ssl.SSLCertVerificationError):
                raise SetupError(
                    f"The broker is not trusted: {error.__context__.verify_message.rstrip('.')}. "
                    "UNDRIFT_BROKER_URL must have the host that the certificate names; and, for a "
                    "private authority, ?ssl_ca_certs=FILE."
                ) from None
            if isinstance(error, AuthenticationError | ResponseError):
                raise SetupError(f"The broker refuses UNDRIFT_BROKER_URL: {error}") from None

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
