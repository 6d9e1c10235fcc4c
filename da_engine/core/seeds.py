"""An experiment's random numbers: a separate stream for each use, in each replicate."""

from enum import IntEnum

import numpy as np


class Use(IntEnum):
    """What a random stream is for. The numbers decide every result, so they never change."""

    TRUTH = 1
    METHOD = 2
    BACKGROUND = 3
    SAMPLE_BACKGROUNDS = 4
    SAMPLE_TRUTH = 5


def seed_for(use: Use, seed: int, replicate: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([seed, replicate, use.value])
