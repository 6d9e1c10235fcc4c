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
    for unit, days in ("P30.436875D", 30.436875), ("P365.2425D", 365.2425), ("P0Y0M1D", 1):
        clock = Clock(start="1970-01-01T00:00:00Z", unit=unit)
        assert clock.instants(np.array([1]), 1)[0] == pytest.approx(days * 86400, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "unit", "dt", "dates"),
    [
        ("2023-12-01", "P1M", 1, "2024-01-01 2024-02-01 2024-03-01"),
        ("2023-11-30", "P1M", 1, "2023-12-31 2024-01-31 2024-02-29"),
        ("2023-12-30", "P1M", 1, "2024-01-30 2024-02-29 2024-03-30"),
        ("1871-07-01", "P1Y", 1, "1872-07-01 1873-07-01 1874-07-01"),
        ("2024-01-01", "P1Y", 1 / 12, "2024-02-01 2024-03-01 2024-04-01"),
        ("2023-02-01", "P1M", 0.5, "2023-02-15 2023-03-01 2023-03-16T12:00"),
    ],
)
def test_months_and_years_follow_the_calendar(start, unit, dt, dates):
    clock = Clock(start=f"{start}T00:00:00Z", unit=unit)
    instants = np.array(dates.split(), dtype="M8[s]").astype(float)
    assert clock.instants(np.arange(1, 4), dt).tolist() == instants.tolist()
    steps = np.arange(-3000, 3000)
    for nudge in (-6 * 86400, 0, 6 * 86400):
        assert (clock.steps(clock.instants(steps, dt) + nudge, dt) == steps).all()


def test_a_gap_in_years_is_counted_in_monthly_steps():
    assert int(Clock(start="2024-01-01T00:00Z", unit="P3M", max_gap="P2Y").max_gap_steps(1)) == 8


@pytest.mark.parametrize(
    ("clock", "complaint"),
    [
        ({"start": "2024-01-01T00:00:00Z"}, "unit: is required"),
        ({"unit": "PT1H"}, "unit: has no effect"),
        ({"max_gap": "PT1H"}, "max_gap: must be a number"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "P1M1D"}, "vary in length"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "P0.5Y"}, "whole months"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "P1D", "max_gap": "P1M"}, "max_gap: must be in"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "PT0S"}, "positive ISO 8601"),
        ({"start": "2024-01-01T00:00:00Z", "unit": "1 hour"}, "positive ISO 8601"),
    ],
)
def test_a_clock_that_cannot_work_is_refused(clock, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Clock(**clock)
