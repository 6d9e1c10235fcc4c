"""What is amiss, in words. Every finding is worded in this package, by its subject."""

from da_engine.core.document import Document


class Finding(Document):
    """The evidence for a fault, and what to change."""

    code: str
    """The kind of fault, for programs: such as `bias`, `overconfident` or `diverging`."""
    message: str
    """For people. Its wording may change."""
