"""The real handler of batches, held up so that a test's fault can strike it.

Loaded by UNDRIFT_EXTENSION. The test asks by a file in the service's working folder: `linger` slows
every batch, and `stall-MOMENT` stops the next one there until it is killed.
"""

import signal
import time
from pathlib import Path

from fastapi import APIRouter

from worker.batches import run_batch

router = APIRouter()


def _stall_if_asked(moment):
    if (request := Path(f"stall-{moment}")).exists():
        request.rename(f"stalled-{moment}")
        while True:
            signal.pause()


def _run_batch(attempt):
    progress = attempt.progress

    def stall_midway(fraction):
        if attempt.saved:
            _stall_if_asked("midway")
        progress(fraction)

    attempt.progress = stall_midway
    outcome = run_batch(attempt)
    if Path("linger").exists():
        time.sleep(0.25)
    _stall_if_asked("before-commit")
    return outcome


HANDLERS = {"batch": _run_batch}
