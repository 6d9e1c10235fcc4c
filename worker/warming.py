"""Filling numba's cache in the background, the first time that this code runs here."""

import fcntl
import os
import subprocess
import sys
import threading
from contextlib import suppress

from da_engine import warming

_LOWEST_PRIORITY = 19


def start_warming() -> None:
    """Start compiling. Of all the processes that share the cache, one does the work."""
    stamp = warming.stamp()
    if stamp is None or stamp.exists():
        return
    with suppress(OSError), stamp.with_name("warming.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[lock.fileno()])
        os.setpriority(os.PRIO_PROCESS, child.pid, _LOWEST_PRIORITY)
        threading.Thread(target=child.wait, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent's pipe closes, however it dies. What is compiled by then is kept."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warming.main()
