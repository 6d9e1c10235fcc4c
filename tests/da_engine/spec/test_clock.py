from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from da_engine import InputError, assimilate
from da_engine.spec.clock import Clock
from tests.support.engine import walk


@pytest.mark.parametrize("dt", [1, 0.1, 0.01, 0.3])
def test_halfway_between_two_steps_is_always_the_later(dt):
    steps = np.arange(1000)
    assert (Clock().steps(np.round((steps + 0.5) * dt, 6), dt) == steps + 1).all()
    assert (Clock().steps((steps + 0.499) * dt, dt) == steps).all()


def test_steps_read_as_round_times():
    assert Clock(start=1900).instants(np.array([3, 7]), 0.1).tolist() == [1900.3, 1900.7]


def test_timestamps_map_to_steps_whatever_their_offset():
    clock = {"start": "2024-03-01T00:00:00", "unit": "PT1H", "max_gap": "P1D"}
    model = {"kind": "equations", "dt": 0.5, "tendencies": {"level": "t"}}
    times = ["2024-03-01T04:10:00+02:00", "2024-03-02T02:00:00Z", "2024-03-03T02:30:00Z"]
    system = walk(model=model, clock=clock, method={"kind": "none"})
    found = assimilate(system, [{"time": time, "value": 0} for time in times])
    assert found.times == [datetime(2024, 3, day, 2, tzinfo=UTC) for day in (1, 2)]
    assert found.mean[:, 0].tolist() == pytest.approx([2**2 / 2, 26**2 / 2])
    assert found.statuses[2] == "rejected"
    with pytest.raises(InputError, match="must be an ISO 8601 timestamp"):
        assimilate(system, [{"time": 3, "value": 0}])


def test_the_units_that_stand_for_months_and_years_are_accepted():
    for unit, days in ("P30.436875D", 30.436875), ("P365.2425D", 365.2425), ("P1W", 7):
        clock = Clock(start="1970-01-01T00:00:00Z", unit=unit)
        assert clock.instants(np.array([1]), 1)[0] == pytest.approx(days * 86400, abs=1e-3)


@pytest.mark.parametrize(
    ("clock", "complaint"),
    [
        ({"start": "2024-01-01T00:00:00Z"}, "unit: is required"),
        ({"unit": "PT1H"}, "unit: has no effect"),
        ({"max_gap": "PT1H"}, "max_gap: must be a number"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "P1M"}, "vary in length"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "PT0S"}, "positive ISO 8601"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "1 hour"}, "positive ISO 8601"),
    ],
)
def test_a_clock_that_cannot_work_is_refused(clock, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Clock(**clock)
