"""Biases and parameters, as they are reported."""

import numpy as np
from pydantic import BaseModel

from da_engine.arrays import Floats, Number, listed
from da_engine.plan import Plan


class Moments(BaseModel):
    mean: list[Number]
    sd: list[Number]
    """Null where the method keeps no measure of the error."""


def estimates_in(plan: Plan, mean: Floats, variance: Floats) -> dict[str, Moments]:
    """From one row of a track."""
    sd = report_sd(plan, variance)
    return {
        name: Moments(mean=listed(mean[columns]), sd=listed(sd[columns]))
        for name, columns in plan.estimate_slices.items()
    }


def report_sd(plan: Plan, variance: Floats) -> Floats:
    sd = np.sqrt(variance)
    for bias in plan.biases:
        if bias.spec.separate:
            sd[..., plan.estimate_slices[bias.name]] = np.nan
    return sd
