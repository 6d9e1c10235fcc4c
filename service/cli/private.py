"""A service for the length of one command, in a folder that goes with it."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from service.cli.failure import Exit, Failure

# Limits and sizes carry over. What would join it to another service's data or network does not.
_INHERITED = re.compile(r"(?!UNDRIFT_)|UNDRIFT_(MAX_\w+|WORKERS|THREADS)$")
# The read ends if this process is killed, and then the service must not stay behind.
_GUARD = ["/bin/sh", "-c", 'read _; kill "$0"']


@contextmanager
def private_service(one_worker: bool) -> Iterator[str]:
    """Start a service in a temporary folder, yield its URL, and stop it afterwards."""
    environment = {"UNDRIFT_LOG_LEVEL": "warning"}
    if one_worker:
        environment["UNDRIFT_WORKERS"] = "1"
    environment |= {name: value for name, value in os.environ.items() if _INHERITED.match(name)}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="undrift-run-")))
        command = [sys.executable, "-P", "-m", "service", "serve", "--port=0", "--data-dir"]
        log = stack.enter_context((folder / "log").open("a+", errors="replace"))
        # In groups of their own, so that Ctrl-C reaches only us and we stop things in order.
        service = subprocess.Popen(
            [*command, str(folder)],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )
        stack.enter_context(service)
        stack.callback(service.terminate)
        guard = subprocess.Popen(
            [*_GUARD, str(service.pid)], stdin=subprocess.PIPE, start_new_session=True
        )
        stack.enter_context(guard)
        stack.callback(guard.kill)
        assert service.stdout is not None
        try:
            if not (address := re.search(r"http://\S+", service.stdout.readline())):
                raise Failure(Exit.UNAVAILABLE, "The private service did not start; see above.")
            yield address[0]
        except Failure:
            # A message may point to the log, which is about to go with the folder.
            log.seek(0)
            sys.stderr.write(log.read())
            raise
