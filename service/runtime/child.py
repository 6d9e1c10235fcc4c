"""A supervised process that cannot outlive its supervisor."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

# The read ends when the supervisor closes the pipe, or dies in any way. `0` is the whole group.
_GUARD = ["/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0"]


@dataclass
class Child:
    """A command in a process group of its own, beside a guard that kills the group.

    A signal on the parent's death would be simpler, but only Linux has one, and it does not reach
    grandchildren.
    """

    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    lock_fd: int  # held by the guard, so that the data folder stays locked until the group is dead
    pass_fds: Sequence[int] = ()
    started_at: float = field(init=False, default=0.0)
    _guard: subprocess.Popen[bytes] | None = field(init=False, default=None)
    _process: subprocess.Popen[bytes] | None = field(init=False, default=None)

    def start(self) -> None:
        self.started_at = time.monotonic()
        self._guard = subprocess.Popen(
            _GUARD, stdin=subprocess.PIPE, process_group=0, pass_fds=[self.lock_fd]
        )
        self._process = subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=2,  # the supervisor's own output is kept for the line that scripts read
            process_group=self._guard.pid,
            pass_fds=self.pass_fds,
        )

    @property
    def exit_code(self) -> int | None:
        return self._process.poll() if self._process else None

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def reap(self, patience: float = 0) -> None:
        """Wait up to `patience` seconds for the process to end, then kill what is left."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(patience)
        if self._guard:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()
        if self._process:
            self._process.wait()
        self._guard = self._process = None
