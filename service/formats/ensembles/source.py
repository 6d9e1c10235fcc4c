"""What a file format has to offer for its ensemble to be read and written."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.layout import Layout
from service.formats.ensembles.stored import StoredField


@dataclass(frozen=True)
class Header:
    """What can be said of an ensemble file without reading its values."""

    media_type: str
    members: int
    fields: tuple[str, ...]
    cells: int
    """The number of values in one member, land included."""
    member_dimension: str | None = None
    ignored: tuple[str, ...] = ()
    """Variables that might have been fields, and will be handed back unchanged."""


class Source(Protocol):
    @property
    def header(self) -> Header: ...

    def stored(self, copy: Path | None = None) -> AbstractContextManager[Sequence[StoredField]]:
        """The fields, to read; or those of a `copy` of the file, to overwrite."""

    def layout(self, numbers: Sequence[Ints], literal: bool) -> Layout | None:
        """Given each field's state indices, the layout that the file states, if it states one."""

    def described(self, layout: Layout, numbers: Sequence[Ints], members: Floats) -> Layout:
        """Add what else the file says of a layout's fields: their units, and their dry cells."""
