"""A request to forecast a stored record from its own past."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from da_engine.core.errors import InputError
from da_engine.spec.base import Spec
from da_engine.spec.clock import Time


def _ascending(leads: list[int]) -> list[int]:
    if repeats := [lead for lead in leads if leads.count(lead) > 1]:
        raise InputError("", f"{repeats[0]} appears more than once; give each lead once")
    return sorted(leads)


Leads = Annotated[
    list[Annotated[int, Field(ge=1, le=10_000_000)]],
    Field(min_length=1, max_length=100),
    AfterValidator(_ascending),
]


class HindcastSpec(Spec):
    """Forecasts from each past analysis, of the observations that lie each lead later."""

    model_config = ConfigDict(serialize_by_alias=True)

    leads: Leads
    """In model steps."""
    from_: Time | None = Field(default=None, alias="from")
    """The first time that is scored. Earlier observations are still assimilated."""
    until: Time | None = None
    """The last time that is scored."""
    every: Annotated[int, Field(ge=1)] = 1
    """Start from the record's first analysis, and from every so many after it."""
