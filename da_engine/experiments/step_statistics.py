"""What a run's model gets wrong in one step, as an experiment reports it."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from da_engine.arrays import Floats, Number, listed

_MOST_VARIABLES = 100


class StepStatistics(BaseModel):
    """Of what must be added after a step from the truth. By variable; over 100 are pooled."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    mean: list[Number]
    sd: list[Number]
    autocorrelation: list[list[Number]]
    """A row for each lag, from 1."""

    @classmethod
    def of(cls, mean: Floats, sd: Floats, autocorrelation: Floats) -> "StepStatistics":
        if len(mean) > _MOST_VARIABLES:
            variance = sd**2
            covariance = np.nansum(autocorrelation * variance, axis=1, keepdims=True)
            mean, sd = mean.mean(keepdims=True), np.sqrt(variance.mean(keepdims=True))
            autocorrelation = covariance / (variance.sum() or np.nan)
        return cls(mean=listed(mean), sd=listed(sd), autocorrelation=listed(autocorrelation))

    @classmethod
    def pooled(cls, replicates: Sequence["StepStatistics | None"]) -> "StepStatistics | None":
        if not (given := [dict(each) for each in replicates if each]):
            return None
        mean, sd, lagged = (np.array([g[name] for g in given], dtype=float) for name in given[0])
        return cls.of(mean.mean(axis=0), np.sqrt((sd**2).mean(axis=0)), lagged.mean(axis=0))
