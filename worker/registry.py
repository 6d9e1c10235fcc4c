"""The handler of each kind of job. Imported only by the processes that compute."""

from worker.attempt import FanOut, Handler

HANDLERS: dict[str, Handler | FanOut] = {}
