"""What can go wrong in the service, and the documents that say so."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, Field

from da_engine.core.errors import InputError


class Refusal(Exception):
    """A request that is turned down. Its message is shown to the client, and names the remedy."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers


class TooLarge(InputError):
    """A file that unpacks to more than its reader was allowed."""


class StorageError(Exception):
    """The file store did not do what it was asked."""


class SetupError(Exception):
    """A command cannot start. Its message is shown to the operator, without a traceback."""


class Fault(BaseModel):
    """One thing that is wrong with a request."""

    field: str = Field(description="A dotted path; empty for the body as a whole.")
    reason: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


class JobError(Problem):
    """Why a job failed. `status` is what a request that failed in this way would have got."""

    code: Literal["invalid_input", "over_limit", "blow_up", "attempts_exhausted", "internal"]
