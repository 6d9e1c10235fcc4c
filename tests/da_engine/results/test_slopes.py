"""The regression of innovations on the state: its running sums, and its finding."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from da_engine import assimilate
from da_engine.plan.observations import Observations
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.findings.significance import slope_test
from da_engine.results.outcomes import Fits
from da_engine.results.slopes import Slopes
from da_engine.results.sums import Sums
from tests.support.engine import plan_of, walk


def test_the_sums_in_batches_are_those_of_a_loop_over_the_whole_record():
    rng, count = np.random.default_rng(0), 300
    row, cycle = rng.integers(1, 4, count), rng.integers(0, 60, count)
    z, weight = rng.normal(size=count), rng.uniform(0.1, 2, count)
    C = (5 + rng.normal(size=(count, 2))) * 1e6 ** (row[:, None] - 2.0)
    C[rng.random(C.shape) < 0.1] = np.nan
    slopes = Slopes.zeros(4, 2)
    for part in cycle < 7, (cycle >= 7) & (cycle < 8), cycle >= 8:
        with np.errstate(all="ignore"):
            slopes.extend(row[part], cycle[part], z[part], C[part], weight[part])
        slopes = Slopes.unpacked(slopes.packed())

    for k, c in enumerate(C.T):
        u = np.full(count, np.nan)
        for i in np.flatnonzero(np.isfinite(c)):
            if (known := (row == row[i]) & (cycle <= cycle[i]) & np.isfinite(c)).sum() > 1:
                mean = np.average(c[known], weights=weight[known])
                variance = np.average((c[known] - mean) ** 2, weights=weight[known])
                u[i] = np.clip((c[i] - mean) / np.sqrt(variance), -2.5, 2.5)
        for number in range(4):
            own = np.isfinite(u) & ((row == number) | (number == 0))
            for j, f in enumerate([u[own], u[own] ** 2 - 1]):
                assert_allclose(slope_test(slopes)[0][number, k, j], np.corrcoef(z[own], f)[0, 1])
                parts = np.bincount(cycle[own], z[own] * f)
                assert_allclose(slopes.by_cycle[number, k, j], parts @ parts)


def test_a_level_that_follows_its_own_innovations_is_rejected_at_the_nominal_rate():
    """Centred on the whole record, its regression would have Dickey and Fuller's distribution."""
    walks, steps = 2000, 100
    z = np.random.default_rng(0).normal(size=(walks, steps))
    row, cycle = np.indices(z.shape).reshape(2, -1)
    slopes, level = Slopes.zeros(walks + 1), (z.cumsum(axis=1) - z).reshape(-1, 1)
    with np.errstate(all="ignore"):
        slopes.extend(row + 1, cycle, z.ravel(), level, np.ones(z.size))
    assert 0.01 < (slope_test(slopes)[1][1:, 0, 0] < 0.05).mean() < 0.06


def swinging(error, **sensor):
    """A level about 10 that is driven to and fro, and whose model lacks error(level - 10)."""
    rng, x, rows = np.random.default_rng(0), 10.0, []
    for step in range(400):
        x = 5 + 0.5 * x + np.sin(step / 3) + error(x - 10) + 0.1 * rng.normal()
        noise = rng.normal() * np.sqrt(sensor.get("variance", 0.01))
        value = x * np.exp(noise) if "transform" in sensor else x + noise
        rows.append({"time": step + 1, "sensor": "x", "value": value})
    system = walk(
        model={"kind": "equations", "map": {"x": "5 + 0.5*x + sin(t/3)"}},
        prior={"mean": 10, "variance": 1},
        model_error={"variance": 0.01},
        sensors=[{"kind": "direct", "variance": 0.01} | sensor],
    )
    return system, rows


def messages(findings):
    return [finding.message for finding in findings if finding.code == "depends_on_state"]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (lambda x: -0.1 * x, "The higher the forecast, the more it overshoots"),
        (lambda x: 0.06 * (x**2 - 1.3), "from its mean, the more it falls short"),
    ],
)
def test_the_finding_tells_the_pattern_and_its_remedy_removes_it(error, words):
    system, rows = swinging(error)
    (message,) = messages(assimilate(system, rows).findings)
    assert words in message
    term = json.loads(re.search(r"add (\{.*\}) to bias", message)[1])
    assert assimilate(system | {"bias": [term]}, rows).findings == []


@pytest.mark.parametrize("sensor", [{}, {"transform": "log", "variance": 0.04}])
def test_a_right_model_has_no_such_finding(sensor):
    assert not messages(assimilate(*swinging(lambda x: 0, **sensor)).findings)


def test_a_wrong_gain_is_not_taken_for_a_missing_term():
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -0.8], rng.normal(size=1000)) + rng.normal(size=1000)
    system = walk(
        model={"kind": "linear", "variables": ["x"], "matrix": [[0.8]]},
        model_error={"variance": 1},
        sensors=[{"kind": "direct", "variance": 4}],
    )
    rows = [{"time": k, "sensor": "x", "value": value} for k, value in enumerate(values)]
    codes = {finding.code for finding in assimilate(system, rows).findings}
    assert codes == {"underconfident", "correlated_innovations"}


def test_sums_that_were_stored_without_slopes_gain_them_from_the_next_cycle():
    plan, rng = plan_of(walk()), np.random.default_rng(0)

    def plus(sums, first):
        forecast, ones = rng.normal(size=200), np.ones(200)
        d = forecast + rng.normal(size=200)
        steps, sensor = first + np.arange(200), np.zeros(200, dtype=int)
        rows = Observations.of(200, 1, step=steps, sensor=sensor, value=forecast + d, variance=ones)
        return sums.plus(rows, Fits(np.zeros(200, np.int8), d, d / 2, ones, ones), plan=plan)

    stored = plus(Sums.empty(), 1).pack("")
    del stored["slopes"], stored["pace"]
    old = Sums.unpack(stored, "")
    assert not messages(consistency_findings(plan, old))
    assert "over 199 observations" in messages(consistency_findings(plan, plus(old, 201)))[0]
