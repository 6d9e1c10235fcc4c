"""The analysis of an ensemble filter, in three steps: observe, solve, and apply to the state.

Observing gives the `Departures`. A filter solves them for an `Update`, which holds nothing of the
state, and so can be applied to any block of its columns. E is the ensemble (K, N).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.ensemble import EnsembleMethod
from da_engine.methods.filters.base import Departures, Filter
from da_engine.methods.localization import Block, Localizer
from da_engine.numerics.gram import gram, gram_misfit
from da_engine.numerics.mixing import mix
from da_engine.numerics.threads import for_each
from da_engine.state.beliefs import Belief
from da_engine.state.operator import ObservationOperator


class Update(Protocol):
    misfit: float
    """As `Filter.update` returns it."""

    def apply(self, E: Floats, first: int | None = None) -> None:
        """Update E in place. It is the whole ensemble, or a block that starts at column `first`."""


@dataclass
class GlobalUpdate:
    """The same combination of the members for every column: see `mix`."""

    misfit: float
    left: Floats
    right: Floats | None = None

    def apply(self, E: Floats, first: int | None = None) -> None:
        mix(E, self.left, self.right)


@dataclass
class LocalUpdate:
    """An update of each site from the observations near it."""

    misfit: float
    localizer: Localizer
    operator: ObservationOperator
    update_sites: Callable[[Floats, Block], None]

    def apply(self, E: Floats, first: int | None = None) -> None:
        blocks = self.localizer.blocks(self.operator)
        if first is not None:
            blocks = (block.within(first, first + E.shape[1]) for block in blocks)
        for_each(partial(self.update_sites, E), blocks)


class EnsembleFilter(EnsembleMethod, Filter):
    @abstractmethod
    def solve(self, departures: Departures) -> Update: ...

    def analyse(self, departures: Departures) -> float:
        with self.inflating(departures.d, departures.Y):
            return self.update(self.belief, departures)

    def update(self, belief: Belief, departures: Departures) -> float:
        update = self.solve(departures)
        update.apply(belief.states)
        return update.misfit


def misfit_of(d: Floats, Y: Floats) -> float:
    """The misfit of `Filter.update`, without an update."""
    if len(C := gram(Y)):
        return gram_misfit(C, d, Y)
    return misfit(d, *np.linalg.svd(Y, full_matrices=False)[1:])


def misfit(d: Floats, s: Floats, Vt: Floats) -> float:
    """The misfit of `Filter.update`, from a thin SVD of Y."""
    seen = Vt @ d
    unseen = d - seen @ Vt
    return float(unseen @ unseen + (seen**2 / (1 + s**2) + np.log1p(s**2)).sum())
