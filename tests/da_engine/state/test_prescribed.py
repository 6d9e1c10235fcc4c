"""Inputs: known series that drive a model."""

import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate
from tests.support.engine import outlook, walk

METHODS = [{"kind": "none"}, {"kind": "kf"}, {"kind": "etkf", "members": 3}]


def reservoir(method=METHODS[0]):
    """Its level is certain, and is the integral of its inputs."""
    model = {"kind": "equations", "dt": 0.5, "tendencies": {"level": "rain - pump"}}
    model["inputs"] = {"rain": 1, "pump": 0}
    return walk(model=model, prior={"mean": 0, "variance": 0}, method=method)


def rows(**series):
    return [
        {"sensor": name, "time": time, "value": value}
        for name, values in series.items()
        for time, value in values.items()
    ]


@pytest.mark.parametrize("method", METHODS)
def test_an_input_holds_from_its_time_until_its_next_value(method):
    given = rows(rain={5: 0, 2: 10, 3: None}, pump={4: 3}, level={2: 0, 3: 0, 8: 0})
    found = assimilate(reservoir(method), given)
    assert_allclose(found.mean[:, 0], [2, 12, 32 - 12])
    assert found.statuses == ["assimilated"] * 2 + ["missing"] + ["assimilated"] * 4


def test_the_last_value_before_the_start_or_within_a_step_wins():
    given = rows(rain={-1: 5, -3: 70, 2.1: 2, 1.9: 90}, level={3: 0})
    assert assimilate(reservoir(), given).mean[0, 0] == pytest.approx(12)


def test_a_value_for_later_outlives_a_checkpoint_and_an_earlier_value_that_follows():
    first = assimilate(reservoir(), rows(rain={6: 100}, pump={5: 1}, level={1: 0}))
    second = assimilate(reservoir(), rows(rain={3: 10}, level={7: 0}), first.checkpoint)
    assert second.mean[0, 0] == pytest.approx(3 + 30 + 100 - 2)


@pytest.mark.parametrize(
    ("inputs", "levels"),
    [
        ({}, [1.5, 2, 3, 4]),
        ({"rain": 6}, [4, 7, 9, 11]),
        ({"rain": [2, 2, 0, 8], "pump": 0}, [2, 3, 3, 7]),
    ],
)
def test_a_forecasts_inputs_replace_the_streams_own(inputs, levels):
    given = rows(rain={2: 4}, pump={2: 2}, level={1: 0})
    assert_allclose(outlook(reservoir(), given, steps=4, inputs=inputs).report[:, 0, 0], levels)
