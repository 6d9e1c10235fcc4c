"""What a run's model gets wrong in one step, as an experiment reports it."""

from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats, Number, listed
from da_engine.core.document import Document

_MOST_VARIABLES = 100


class StepStatistics(Document):
    """What must be added to one model step from the truth, to reach the truth again.

    There is a number for each variable, or one for all if there are more than 100.
    """

    mean: list[Number]
    """What a `state` bias should be."""
    sd: list[Number]
    """The root of what `model_error.variance` should be."""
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
        if not (given := [each for each in replicates if each]):
            return None
        mean = np.array([each.mean for each in given], dtype=float)
        sd = np.array([each.sd for each in given], dtype=float)
        lagged = np.array([each.autocorrelation for each in given], dtype=float)
        return cls.of(mean.mean(axis=0), np.sqrt((sd**2).mean(axis=0)), lagged.mean(axis=0))
