"""What each kind of job gives back."""

from typing import TypeAlias

from pydantic import BaseModel


class FileLink(BaseModel):
    """Where to download a file."""

    id: str
    url: str

    @classmethod
    def to(cls, file_id: str) -> "FileLink":
        return cls(id=file_id, url=f"/v1/files/{file_id}/content")


class Result(BaseModel):
    """The base of every result. A subclass narrows `kind` to a literal."""

    kind: str
    files: dict[str, FileLink] = {}


JobResult: TypeAlias = Result
