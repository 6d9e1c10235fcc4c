"""The base class of every result."""

from pydantic import BaseModel, ConfigDict


class Document(BaseModel):
    """Something that is reported. The docstrings of its fields go into the API's schema."""

    model_config = ConfigDict(use_attribute_docstrings=True)
