"""The exit codes of a command, and the failure that carries one."""

from enum import IntEnum
from typing import Any


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    REFUSED = 2
    """As argparse has it for a wrong option."""
    UNAVAILABLE = 3
    FINDINGS = 4


class Failure(Exception):
    """An error that ends a command. Its message is shown without a traceback."""

    def __init__(self, code: Exit, message: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.code, self.problem = code, problem or {"detail": message}
