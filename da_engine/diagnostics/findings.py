"""What is amiss, in words."""

from pydantic import BaseModel


class Finding(BaseModel):
    """The evidence for a fault, and what to change."""

    code: str
    message: str
