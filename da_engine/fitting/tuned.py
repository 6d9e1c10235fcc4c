"""What a tuning reports."""

from pydantic import BaseModel, ConfigDict

from da_engine.arrays import Number
from da_engine.diagnostics.findings import Finding


class _Result(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Fitted(_Result):
    mean: float
    """The value of greatest likelihood."""
    sd: Number
    """Null if the record does not determine it."""
    lower: Number
    """With `upper`, a 95% interval. It is lopsided for a setting that has a limit."""
    upper: Number
    start: float
    """The value that it had."""


class Surface(_Result):
    values: dict[str, list[float]]
    """By path, in the order of the table's axes."""
    log_likelihood: list[list[Number]]
    """A row for each value of the first setting. Null where the run blew up."""


class Tuned(_Result):
    fitted: dict[str, Fitted]
    log_likelihood: Number
    """At the fitted values."""
    initial_log_likelihood: Number
    """Of the same observations, at the values that the settings had."""
    observations: int
    """How many took part."""
    evaluations: int
    """How often the record was run through."""
    surface: Surface | None = None
    findings: list[Finding]
