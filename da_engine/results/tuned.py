"""What a tuning reports."""

from da_engine.core.arrays import Number
from da_engine.core.document import Document
from da_engine.results.findings import Finding


class Fitted(Document):
    """One setting, as the record would have it."""

    mean: float
    """The value of greatest likelihood."""
    sd: Number
    """Null if the record does not determine it."""
    lower: Number
    """With `upper`, a 95% interval. It is lopsided for a setting that has a limit."""
    upper: Number
    """The other end of that interval."""
    start: float
    """Its value before the tuning."""


class Surface(Document):
    """The log-likelihood around the fit."""

    values: dict[str, list[float]]
    """By path, in the order of the table's axes."""
    log_likelihood: list[list[Number]]
    """A row for each value of the first setting. Null where the run blew up."""


class Tuned(Document):
    fitted: dict[str, Fitted]
    """By the path of each setting."""
    log_likelihood: Number
    """At the fitted values."""
    initial_log_likelihood: Number
    """Of the same observations, at the values that the settings had."""
    observations: int
    """How many took part."""
    evaluations: int
    """How often the record was run through."""
    surface: Surface | None = None
    """Null unless it was asked for."""
    findings: list[Finding]
    """Reasons not to take the fit at its word."""
