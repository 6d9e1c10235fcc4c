"""The Kalman filter for many stations, at a cost that grows linearly with their number."""

import numpy as np

from da_engine.methods.filters.base import Departures, Filter
from da_engine.plan.stations import Stations
from da_engine.results.findings import Finding
from da_engine.state.beliefs import Belief
from da_engine.state.by_station import ByStation
from da_engine.state.system import System


class StationFilter(Filter):
    """Given the joint part of the state, stations are independent; so each is updated alone."""

    belief: ByStation

    def __init__(self, system: System, rng: np.random.Generator, stations: Stations) -> None:
        super().__init__(system, rng)
        self.belief = ByStation(system, stations)

    def analyse(self, departures: Departures) -> float:
        misfit = self.update(self.belief, departures)
        if (factor := self.system.plan.inflation_factor) != 1:
            self.belief.inflate(factor)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        assert isinstance(belief, ByStation)
        (observed, d, Y), stations = departures, belief.stations
        rows = observed.operator.rows
        of_sensor = np.append(stations.of_sensor, -1)[rows.sensor]
        whose = np.where(rows.index >= 0, stations.of_column[rows.index], of_sensor)
        return belief.condition(whose, d, Y)

    def findings(self) -> list[Finding]:
        """None: the search for confounded terms needs the covariances between stations."""
        return []
