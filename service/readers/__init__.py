"""Readers of observation files."""

from service.readers.read import read_observations
from service.readers.reading import HowRead, Reading, UnreadableRow
from service.readers.table import Table

__all__ = ["HowRead", "Reading", "Table", "UnreadableRow", "read_observations"]
