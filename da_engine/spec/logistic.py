"""The logistic map."""

from typing import Literal

import numpy as np

from da_engine.arrays import Floats
from da_engine.geometry.layout import Layout
from da_engine.spec.model_base import BaseModelSpec


class Logistic(BaseModelSpec):
    """The map x0 <- gamma x0 (1 - x0) of May (1976). A state outside 0 to 1 runs away."""

    defaults = {"gamma": 3.99}

    kind: Literal["logistic"]

    def layout(self) -> Layout:
        return Layout.placeless(1)

    def usual_start(self) -> Floats:
        return np.array([0.3])
