"""Fitting settings to a record."""

from typing import Annotated

from pydantic import Field

from da_engine.spec.base import Name, Spec

MOST_SETTINGS = 12


class TuningSpec(Spec):
    """The settings to fit by maximum likelihood. The search starts from their present values."""

    fit: Annotated[list[Name], Field(min_length=1, max_length=MOST_SETTINGS)]
    """Dotted paths; a bare name is a model parameter. A list stands for each of its numbers."""
    surface: Annotated[int, Field(ge=3, le=41)] | None = None
    """For one or two settings: also give the log-likelihood at this many values of each."""
