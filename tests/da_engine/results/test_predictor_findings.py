"""Findings on predictors that are missing, or that the innovations depend on."""

import json
import re

import numpy as np
import pytest

from da_engine import assimilate
from tests.support.stations import network, readings, regression


def finding(system, rows, code="depends_on_predictor"):
    return next((f.message for f in assimilate(system, rows).findings if f.code == code), None)


def rows_of(effect, seed=0, days=150):
    """Four stations, whose values are effect(station, wind) and noise. `tide` follows the days."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=4) + 0.1 * rng.normal(size=(days, 4)).cumsum(axis=0)
    return [
        {
            "time": day + 1,
            "sensor": f"s{station}",
            "value": level + effect(station, wind) + 0.5**0.5 * rng.normal(),
            "predictors": {"wind": 10 + 3 * wind, "cloud": rng.random(), "tide": np.sin(day / 9)},
        }
        for day in range(days)
        for station, (level, wind) in enumerate(zip(levels[day], rng.normal(size=4), strict=True))
    ]


@pytest.mark.parametrize(
    ("effect", "per_sensor"),
    [(lambda s, wind: 0.5 * wind, False), (lambda s, wind: (-1) ** s * 0.7 * wind, True)],
)
def test_a_kept_predictor_is_named_with_a_term_that_ends_the_finding(effect, per_sensor):
    rows = rows_of(effect)
    term = json.loads(re.search(r"Add (\{.*\}) to bias", finding(network(4), rows))[1])
    assert term["shape"]["predictors"] == ["wind"]
    assert term["shape"]["centre"] == pytest.approx(
        [10], abs=0.75
    )  # three sds of one sensor's mean
    assert term["shape"].get("per_sensor", False) == per_sensor
    assert finding(network(4, term), rows) is None


def test_a_term_that_is_held_too_tightly_is_named():
    message = finding(network(4, regression("tight", 1e-6)), rows_of(lambda s, wind: -wind))
    assert re.search(r"'wind' \(-0\.\d+\).*'tight' has not taken up 'wind'", message)
    assert "Add" not in message


def test_a_curve_is_told_from_a_slope():
    assert "the square of 'wind' (+" in finding(network(4), rows_of(lambda s, wind: wind**2 / 2))


def test_predictors_without_an_effect_give_no_finding():
    assert not any(finding(network(4), rows_of(lambda s, wind: 0, seed)) for seed in range(10))


def test_only_predictors_that_a_rows_terms_need_count_as_missing():
    rows = readings(3, range(1, 30))
    own = [row for row in rows if row["sensor"] == "s1"]
    lacking = sum("wind" not in row["predictors"] for row in own)
    message = finding(network(3, regression("b", 1, sensors=["s1"])), rows, "missing_predictors")
    assert f"'wind' in {lacking} of {len(own)} observations" in message
    assert finding(network(3), rows, "missing_predictors") is None
