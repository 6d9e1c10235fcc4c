"""The deterministic ensemble Kalman filter of Sakov and Oke (2008)."""

import numpy as np

from da_engine.methods.filters.base import Departures
from da_engine.methods.filters.ensemble import EnsembleFilter, Update
from da_engine.methods.filters.gain import by_gain
from da_engine.spec import methods as specs


class Denkf(EnsembleFilter, spec=specs.Denkf):
    """Moves the mean by the Kalman gain K, and the anomalies by half of it: A - K H A / 2.

    The covariance is then the Kalman filter's plus K H P H' K' / 4, so it errs on the wide side.
    """

    def solve(self, departures: Departures) -> Update:
        _, d, Y = departures
        anomalies = np.sqrt(len(Y) - 1) * Y
        return by_gain(departures, d - anomalies / 2, self.localizer)
