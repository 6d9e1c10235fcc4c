"""Telling a sensor that has no value from a state that has overflowed."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.state.observed import Observed


class Unreadable(BlowUp):
    """A sensor's formula is undefined where the belief has put the state."""

    def __init__(self, step: int, sensor: str) -> None:
        super().__init__(step)
        self.args = (
            f"The sensor {sensor!r} has no value at step {step}: the state has "
            "left the domain of its formula. Guard the formula, as in sqrt(max(x, 0)).",
        )


def check_readable(observed: Observed, predicted: Floats) -> None:
    """Raise Unreadable where a formula's entry of `predicted` (p,) is NaN."""
    sensors = observed.operator.system.plan.sensors
    for number in observed.operator.rows.sensor[np.isnan(predicted)]:
        if number >= 0 and sensors.formula[number] >= 0:
            raise Unreadable(observed.step, sensors.names[number])
