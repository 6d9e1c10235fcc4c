"""Running sums by predictor: how often it was missing, and how innovations go with it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from da_engine.core.arrays import Floats, Ints
from da_engine.core.named import matrix_of, names_in
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.regression import predictors_used
from da_engine.results.checkpoint import prefixed
from da_engine.results.slopes import Slopes

TOGETHER, FIRST_SENSOR = 1, 2
"""Rows of the slopes: all observations as one series, and then each sensor's."""
_MOST_SENSORS = 100
"""More get no rows of their own: a stream stores these sums with every batch."""


@dataclass(frozen=True, eq=False)
class PredictorSums:
    """Of the assimilated observations, for every predictor that they have or a term needs."""

    names: list[str]
    counts: Ints
    """(2, names) how many observations needed each, and how many of those lacked it."""
    slopes: Slopes

    @classmethod
    def empty(cls) -> Self:
        return cls([], np.zeros((2, 0), dtype=np.int64), Slopes.zeros(FIRST_SENSOR, 0))

    def pack(self, prefix: str) -> dict[str, NDArray[Any]]:
        if not self.names:
            return {}
        names = np.frombuffer(to_json(self.names), dtype=np.uint8)
        slopes = self.slopes.packed()
        return prefixed({"names": names, "counts": self.counts, "slopes": slopes}, prefix)

    @classmethod
    def unpack(cls, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Self:
        if prefix + "names" not in arrays:
            return cls.empty()
        names, slopes = from_json(arrays[prefix + "names"].tobytes()), arrays[prefix + "slopes"]
        return cls(names, arrays[prefix + "counts"], Slopes.unpacked(slopes))

    def plus(self, plan: Plan, rows: Observations, cycle: Ints, z: Floats, weight: Floats) -> Self:
        """Add observations from later cycles: see `Slopes.extend`."""
        names = sorted({*self.names, *plan.predictors, *names_in(rows.predictors)})
        if not names:
            return self
        apart = len(plan.sensors) if 1 < len(plan.sensors) <= _MOST_SENSORS else 0
        old, held = [names.index(name) for name in self.names], self.slopes.packed()
        packed = Slopes.zeros(max(FIRST_SENSOR + apart, len(held)), len(names)).packed()
        counts = np.zeros((2, len(names)), dtype=np.int64)
        packed[: len(held), old], counts[:, old] = held, self.counts
        counts[:, [names.index(name) for name in plan.predictors]] += missing_counts(plan, rows)

        slopes, X = Slopes.unpacked(packed), matrix_of(rows.predictors, names)
        slopes.extend(np.full(len(z), TOGETHER), cycle, z, X, weight)
        if apart and (own := rows.sensor >= 0).any():
            slopes.extend(FIRST_SENSOR + rows.sensor[own], cycle[own], z[own], X[own], weight[own])
        return type(self)(names, counts, slopes)


def missing_counts(plan: Plan, rows: Observations) -> Ints:
    """(2, `Plan.predictors`) how many rows need each, and how many of those lack it."""
    needed = predictors_used(plan.regressions, plan.predictors, len(plan.sensors))[rows.sensor]
    lacking = needed & np.isnan(matrix_of(rows.predictors, plan.predictors))
    return np.array([needed.sum(axis=0), lacking.sum(axis=0)])
