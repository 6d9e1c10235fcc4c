"""Readers of observation files.

Each format opens as a `Frame` of named columns, `roles` decides what the columns mean, and
`assemble` turns them into a `Reading`.
"""

from typing import TYPE_CHECKING

from service.readers.reading import HowRead, Reading, UnreadableRow
from service.readers.table import Table

if TYPE_CHECKING:
    from service.readers.read import read_observations
else:

    def __getattr__(name):
        # Whoever only validates a `Table` should not wait for pandas to load.
        if name != "read_observations":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from service.readers.read import read_observations

        return read_observations


__all__ = ["HowRead", "Reading", "Table", "UnreadableRow", "read_observations"]
