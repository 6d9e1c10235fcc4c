"""What an improvement found."""

from pydantic import JsonValue

from da_engine.core.arrays import Number
from da_engine.core.document import Document
from da_engine.results.bootstrap import Interval
from da_engine.results.findings import Finding
from da_engine.results.skill import LeadSkill
from da_engine.spec.clock import Time

SIGNIFICANCE = 0.1
"""The most that the chance may be of accepting any change, where none forecasts better."""
SMALLEST_GAIN = 0.005
"""A sure gain below this is not worth a more complicated system."""
LARGEST_RMSE_RATIO = 1.01
"""A more honest spread may not be bought with a worse mean."""


class Change(Document):
    """A change to the system, and how it fared before the test part."""

    words: str
    """For people. The wording may change."""
    gain: float
    """The share by which it lowered the CRPS, with each sensor on its own scale: 0.05 is 5%. It
    is measured on top of the changes that were accepted before it was tried."""
    interval: Interval | None
    """Of 95%, for this change taken alone."""
    p_value: float
    """The chance that the best of all that were tried beside it would do as well by luck."""
    accepted: bool
    set: dict[str, JsonValue] | None
    """For a change that was not accepted: what to set in `spec`, by path, to make it anyway. Null
    if it was not tried on top of all the accepted ones."""


class MissingTerm(Document):
    """A term that an equation may lack."""

    variable: str
    """Whose equation it would join."""
    term: str
    coefficient: Number
    """As estimated by the end of the choosing part, in the model's own units."""
    sd: Number
    log_likelihood_gain: float
    """Over the system without it. For a second or later pick, that system has the earlier ones."""
    margin: Number
    """Its gain less that of the best other candidate. Below about 3, the two are not told apart."""
    accepted: bool = False
    """Whether forecasts confirmed it, so that it is in `spec`."""


class Improved(Document):
    changes: list[Change]
    """Those accepted, in the order in which they were made; then the others, best first."""
    missing_terms: list[MissingTerm]
    """For a model of the kind `equations`: the likeliest first."""
    before: LeadSkill
    """The hindcast scores of the stream's own spec on the test part."""
    after: LeadSkill
    """The same for `spec`."""
    gain: Number
    """From `before` to `after`, measured as for a change."""
    interval: Interval | None
    test_from: Time
    tried: int
    """How many candidate systems were run."""
    out_of_time: bool
    """Whether `seconds` cut the search short. If not, the same request gives the same answer."""
    findings: list[Finding]
