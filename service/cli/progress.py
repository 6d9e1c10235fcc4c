"""A progress bar, for a terminal only: a log or a mail from cron gets none."""

import shutil
import sys
import time

_WIDTH = 24


class Bar:
    def __init__(self, label: str, wanted: bool) -> None:
        self.is_shown = wanted and sys.stderr.isatty()
        self._label, self._started = label, time.monotonic()

    def show(self, status: str, fraction: float) -> None:
        bar = ("#" * round(fraction * _WIDTH)).ljust(_WIDTH, ".")
        seconds = time.monotonic() - self._started
        self._write(f"[{bar}] {fraction:4.0%} {seconds:3.0f} s  {self._label}: {status}")

    def close(self) -> None:
        self._write("")

    def _write(self, line: str) -> None:
        if self.is_shown:
            room = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:room]}", end="", file=sys.stderr, flush=True)
