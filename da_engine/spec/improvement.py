"""A request to search for changes that make a system forecast better."""

from typing import Annotated

from pydantic import Field

from da_engine.spec.base import Spec
from da_engine.spec.clock import Time


class ImprovementSpec(Spec):
    """A search for better settings and terms, judged by forecasts of the stream's own record."""

    lead: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    """Of the forecasts to improve, in model steps. If omitted, the usual observation interval."""
    seconds: Annotated[float, Field(ge=1, le=86_400)] = 300
    """The time that the job may take. It ends sooner if there is nothing more to try."""
    test_from: Time | None = None
    """Where the test part begins. It has no say in any choice, and gives `before` and `after`.
    If omitted, it is the last quarter of the observed times."""
