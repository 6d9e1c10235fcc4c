"""What a tuning reports."""

from dataclasses import dataclass

from da_engine.core.arrays import Floats, Mask, Number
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
    """How often the fitting ran through the record."""
    surface: Surface | None = None
    """Null unless it was asked for."""
    findings: list[Finding]
    """Reasons not to take the fit at its word."""


@dataclass(frozen=True)
class Peak:
    """The top of a log-likelihood, and its width."""

    position: Floats
    covariance: Floats
    """NaN for the coordinates that are not `curved`, and infinite for any along a ridge."""
    widening: Floats
    """What each standard deviation must be multiplied by, to judge by the record's scatter."""
    curved: Mask
    """Whether the log-likelihood falls on both sides."""
    reach: Floats
    """(k, 2, 2) for those that are not curved: the ends of an interval of one standard deviation,
    then of a 95% one. NaN on a side where it does not fall."""
    converged: bool
