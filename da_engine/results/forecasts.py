"""Forecasts beside what they foretold, and the score of each."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, ndtri

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Columns

COVERED = 0.9
"""The probability of the central interval whose coverage is scored."""


@dataclass(frozen=True, eq=False)
class Forecasts(Columns):
    """One row for each observation and lead, in order of lead and then of step.

    Values are on the scale of the sensor's error: logarithms, for a log sensor. Systems that have
    the same cycles and usable observations give the same rows, so their errors pair up.
    """

    lead: Ints
    step: Ints
    """Of the observation. The forecast started at `step - lead`."""
    row: Ints
    """The observation's place in the record."""
    mean: Floats
    """NaN where there is no forecast: it blew up, or a baseline has no past."""
    variance: Floats
    """With the observation's error. NaN if the method carries no spread."""
    error: Floats
    """The forecast minus the observation; for an angle, the shorter way round."""

    def at(self, lead: int) -> "Forecasts":
        return self[slice(*np.searchsorted(self.lead, [lead, lead + 1]))]


@dataclass(frozen=True)
class Hindcast:
    """A system's forecasts of a record, and others of the same rows to judge them by."""

    forecasts: Forecasts
    baselines: dict[str, Forecasts]


def wrapped(error: Floats, period: Floats) -> Floats:
    """The errors less any whole turns. A period of zero means that there are none."""
    return error - period * np.round(error / np.where(period > 0, period, np.inf))


def crps(error: Floats, variance: Floats) -> Floats:
    """The CRPS of a Gaussian (Gneiting et al. 2005); the absolute error, if it has no spread."""
    sd = np.sqrt(variance)
    z = error / np.where(sd > 0, sd, 1)
    score = z * erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
    return np.where(sd > 0, sd * score, abs(error))


def covered(error: Floats, variance: Floats) -> Floats:
    """1 where a Gaussian's central interval holds the truth, else 0; NaN without a spread."""
    margin = ndtri((1 + COVERED) / 2) * np.sqrt(variance) - abs(error)
    return np.asarray(np.heaviside(margin, 1.0))
