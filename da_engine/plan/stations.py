"""Whether a Kalman filter's columns fall into stations, which only a few shared columns join."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from da_engine.core.arrays import Ints
from da_engine.spec.methods import MAX_KALMAN_SIZE, KalmanFilter
from da_engine.spec.models import Linear

if TYPE_CHECKING:
    from da_engine.plan import Plan

_QUICK_WHOLE = 64
"""Up to so many columns, a whole covariance is the quicker."""
_WIDEST, _MOST_SHARED = 128, 256
_ROW_FOR_EACH = 600
"""Up to so many columns, there may be a joint row for each."""
_FEWEST_SPARE, _MOST_SPARE, _VALUES = 8, 128, 8 * 10**6
"""More have one for each shared column, and spare ones while all fit in so many values."""


@dataclass(frozen=True, eq=False)
class Stations:
    """The columns of the augmented state, by station. An observation reads one station's."""

    of_column: Ints
    """Each column's station, or -1 if it is shared."""
    of_sensor: Ints
    """Each sensor's, or -1 if it reads no variable."""
    noisy: int
    """How many shared columns get noise. Each adds a joint row at every step."""

    @cached_property
    def shared(self) -> Ints:
        return np.flatnonzero(self.of_column < 0)

    @cached_property
    def columns(self) -> Ints:
        """Those of station s are columns[starts[s] : starts[s + 1]]."""
        return np.argsort(self.of_column, kind="stable")[len(self.shared) :]

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, np.bincount(self.of_column[self.columns]).cumsum())

    @cached_property
    def widest(self) -> int:
        return int(np.diff(self.starts).max())

    @cached_property
    def kept(self) -> int:
        """How many joint rows a compression leaves. If as many as the columns, it loses nothing."""
        size, shared = len(self.of_column), len(self.shared)
        if not self.noisy:
            return shared
        spare = min(max(_VALUES // size - shared, _FEWEST_SPARE), _MOST_SPARE)
        return size if size <= _ROW_FOR_EACH else shared + spare

    @property
    def most(self) -> int:
        """How many joint rows may gather before they are compressed."""
        return self.kept + self.kept // 4 * bool(self.noisy)

    @property
    def rows(self) -> int:
        """The most rows that the root of the covariance ever has."""
        return self.widest + self.most + self.noisy


def stations_of(plan: "Plan") -> Stations | None:
    """The stations of a system whose filter is to keep its covariance by station."""
    # Without a regression, a covariance that can be kept whole is: stored checkpoints hold it so.
    if plan.size <= (_QUICK_WHOLE if plan.regressions else MAX_KALMAN_SIZE) or obstacle(plan):
        return None
    model, weights = plan.spec.model, abs(plan.sensors.weights)
    assert isinstance(model, Linear)
    # Joining each variable that a sensor reads to its anchor takes no more links than weights.
    anchors, links = plan.sensors.anchors, weights.tocoo()
    joined = csr_array((links.data, (anchors[links.row], links.col)), shape=(plan.n, plan.n))
    if model.matrix:
        joined = joined + csr_array(np.abs(model.matrix))
    station = np.append(connected_components(joined, directed=False)[1], -1).astype(np.int64)
    of_column, noisy = station[plan.anchors], 0
    for block, covariance in (*plan.step_noise.sources, *plan.analysis_noise.sources):
        noisy += int(np.count_nonzero(covariance.sd[of_column[block] < 0]))
    found = Stations(of_column, station[anchors], noisy)
    return found if found.widest <= _WIDEST and len(found.shared) <= _MOST_SHARED else None


def obstacle(plan: "Plan") -> str | None:
    """What in the spec ties all columns together, if anything does."""
    spec = plan.spec
    noises = (plan.prior, plan.step_noise, plan.analysis_noise)
    errors = [covariance for noise in noises for _, covariance in noise.sources]
    errors += [group.error for group in plan.sensors.groups]
    found = {
        "a method other than kf": not isinstance(spec.method, KalmanFilter),
        "a model other than linear": not isinstance(spec.model, Linear),
        "an estimated parameter, or a bias that depends on the state": not plan.is_linear,
        "a grid": plan.layout.space is not None,
        "a correlation or covariance": any(error.correlation for error in errors),
        "a memory": plan.memory is not None,
        "a diffuse prior": plan.diffuse is not None,
        "a separate or raw bias": any(
            bias.separate or bias.forecast_covariance == "raw" for bias in spec.bias
        ),
    }
    return next((what for what, is_there in found.items() if is_there), None)
