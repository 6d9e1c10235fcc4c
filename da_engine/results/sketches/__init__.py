"""Small stand-ins for long series and large fields, from which a report draws its plots.

`trial` sketches one run of an experiment, `analysis` one analysis, and `file` stores either.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import runs

Plotted: TypeAlias = dict[str, NDArray[Any]]
"""The columns of one plot, by name."""

BINS = 600
"""About the width of a plot, in pixels."""
_ROWS_HELD = 50_000
_PARTS_HELD = 200


@dataclass(frozen=True, eq=False)
class Trace:
    """The numbers behind one plot. A sketch is a list of these."""

    kind: str
    name: str
    columns: Plotted


def peaks(x: NDArray[Any], series: Sequence[Floats], bins: int = BINS) -> Ints:
    """Find the end rows, and those where any series is lowest or highest in a bin of sorted x."""
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    # Halved first, so that the span of any two floats is finite.
    span = x[-1] / 2 - x[0] / 2
    share = (x / 2 - x[0] / 2) / span if span else np.arange(len(x)) / len(x)
    bounds = runs(np.minimum((share * bins).astype(np.int64), bins - 1))
    group = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    kept = [np.array([0, len(x) - 1])]
    for values in series:
        for extreme in (np.fmin, np.fmax):
            found = np.flatnonzero(values == extreme.reduceat(values, bounds[:-1])[group])
            kept.append(found[runs(group[found])[:-1]])
    return np.unique(np.concatenate(kept))


def evenly(count: int, most: int) -> Ints:
    """Choose at most `most` of range(count), with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


class Thinned:
    """A table that grows, and keeps only its peaks along the column `x` once it is long."""

    def __init__(self, *peaks_of: str) -> None:
        self._keys = peaks_of
        self._parts: list[Plotted] = []
        self.count = self._held = 0

    def add(self, **columns: NDArray[Any]) -> None:
        if not (count := len(columns["x"])):
            return
        # Copied, since a view would keep the whole of its array alive.
        self._parts.append({name: np.array(column) for name, column in columns.items()})
        self.count, self._held = self.count + count, self._held + count
        if self._held > _ROWS_HELD or len(self._parts) > _PARTS_HELD:
            self._parts = [self.table(4 * BINS)]
            self._held = len(self._parts[0]["x"])

    def table(self, bins: int = BINS) -> Plotted:
        """Give the peaks of all that was added. Empty if nothing was."""
        if not self._parts:
            return {}
        whole = {name: np.concatenate([p[name] for p in self._parts]) for name in self._parts[0]}
        order = np.argsort(whole["x"], kind="stable")
        rows = order[peaks(whole["x"][order], [whole[key][order] for key in self._keys], bins)]
        return {name: column[rows] for name, column in whole.items()}
