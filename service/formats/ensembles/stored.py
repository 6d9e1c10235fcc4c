"""One field of a file, moved block by block so that the ensemble is in memory only once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints, Mask
from service.formats.encoding import Encoding

Block = tuple[slice, ...]

BLOCK_VALUES = 2**18


class Array(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, block: Block, /) -> Any: ...

    def __setitem__(self, block: Block, numbers: NDArray[Any], /) -> None: ...


def block_shape(shape: tuple[int, ...], chunk: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """Whole chunks, last axis first, so that a compressed one is unpacked only once a pass."""
    block = [min(pair) for pair in zip(chunk or (1,) * len(shape), shape, strict=True)]
    for axis in reversed(range(len(shape))):
        block[axis] = min(shape[axis], block[axis] * max(1, BLOCK_VALUES // math.prod(block)))
    return tuple(block)


@dataclass(frozen=True)
class StoredField:
    """`numbers`, below, has the shape of one member: each cell's state index, or -1 on land."""

    array: Array
    member_axis: int | None
    block: tuple[int, ...]
    encoding: Encoding
    sea: Mask | bool = True
    """Where a separate mask allows values; it broadcasts to one member."""

    def valid(self) -> Mask:
        """The cells at which some member has a value."""
        shape = [n for axis, n in enumerate(self.array.shape) if axis != self.member_axis]
        valid = np.zeros(shape, dtype=bool)
        for block, _, cells in self._blocks():
            # Once every cell has been seen with a value, other members can add nothing.
            if not valid[cells].all():
                valid[cells] |= ~np.isnan(self._values(block)).all(axis=0)
        return valid & self.sea

    def read(self, numbers: Ints, members: Floats) -> None:
        for block, rows, cells in self._blocks():
            columns = np.asarray(numbers[cells])
            members[rows, columns[columns >= 0]] = self._values(block)[:, columns >= 0]

    def write(self, numbers: Ints, members: Floats) -> int:
        """Overwrite all but land. Returns how many values the encoding could not hold."""
        clipped = 0
        for block, rows, cells in self._blocks():
            columns = np.asarray(numbers[cells])
            encoded, count = self.encoding.encode(members[rows, columns[columns >= 0]])
            stored = np.asarray(self.array[block])
            self._members_first(stored)[:, columns >= 0] = encoded
            self.array[block] = stored
            clipped += count
        return clipped

    def _values(self, block: Block) -> Floats:
        return self.encoding.decode(self._members_first(np.asarray(self.array[block])))

    def _members_first(self, stored: NDArray[Any]) -> NDArray[Any]:
        if self.member_axis is None:
            return stored[None]
        return np.moveaxis(stored, self.member_axis, 0)

    def _blocks(self) -> Iterator[tuple[Block, slice, Block]]:
        """Each block of the array, with its members and its cells."""
        cuts = [
            [slice(start, min(start + step, count)) for start in range(0, count, step)]
            for count, step in zip(self.array.shape, self.block, strict=True)
        ]
        for block in product(*cuts):
            cells = list(block)
            rows = slice(1) if self.member_axis is None else cells.pop(self.member_axis)
            yield block, rows, tuple(cells)
