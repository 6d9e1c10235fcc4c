"""A diffuse prior, against statsmodels and against least squares without any prior."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import assimilate
from tests.support import write_diffuse_reference as reference
from tests.support.api import Stream, result_of
from tests.support.conditioning import RandomProblem
from tests.support.engine import walk
from tests.support.smoothing import course, smooth

KNOWN = json.loads(reference.PATH.read_text())
ROWS = [{"time": t, "value": value} for t, value in enumerate(KNOWN["values"])]
NAMES = ["level", "slope", "season", "before", "earlier", "weather"]
DIFFUSE = {"mean": 0, "variance": reference.LAST_VARIANCE, "diffuse": NAMES[:5]}
KF, KS = {"kind": "kf"}, {"kind": "ks"}


def seasonal(method, prior=DIFFUSE):
    sensor = {"kind": "linear", "name": "y", "weights": reference.WEIGHTS}
    return {
        "model": {"kind": "linear", "variables": NAMES, "matrix": reference.MATRIX},
        "prior": prior,
        "model_error": {"variance": reference.NOISE},
        "sensors": [sensor | {"variance": reference.ERROR}],
        "method": method,
    }


@pytest.mark.parametrize("method", [KF, KS, KS | {"window": 2}])
def test_the_likelihood_and_the_last_state_are_statsmodels(method):
    found = assimilate(seasonal(method), ROWS)
    assert found.log_likelihood == pytest.approx(KNOWN["log_likelihood"], abs=1e-9)
    assert_allclose(found.mean[-1], KNOWN["mean"][-1], atol=1e-9)
    assert_allclose(found.sd[-1] ** 2, KNOWN["variance"][-1], atol=1e-9)


@pytest.mark.parametrize("wide", [None, 1e20, 1e30])
def test_the_smoothed_course_is_statsmodels_and_so_it_is_from_a_huge_variance(wide):
    prior = {"mean": 0, "variance": [wide] * 5 + [reference.LAST_VARIANCE]} if wide else DIFFUSE
    record = smooth(seasonal(KS, prior), ROWS)[1]
    assert_allclose(course(record), [KNOWN["mean"], KNOWN["variance"]], atol=1e-8)
    widening = 5 * np.log(wide or 1) / 2
    assert record.log_likelihood == pytest.approx(KNOWN["log_likelihood"] - widening, abs=1e-8)


@pytest.mark.parametrize("method", [KF, KS])
@pytest.mark.parametrize("seed", range(8))
def test_without_model_error_it_is_generalised_least_squares(seed, method):
    problem = RandomProblem(seed, steps=(0, 1, 2, 6, 7, 150))
    found = assimilate(problem.system(method) | {"prior": {"diffuse": True}}, problem.rows)
    step, number, y = map(np.array, zip(*problem.seen, strict=True))
    maps = {s: np.linalg.matrix_power(problem.M, s) for s in problem.steps}
    H = np.array([problem.H[i] @ maps[s] for s, i in zip(step, number, strict=True)])
    R = problem.R[np.ix_(number, number)] * (step == step[:, None])
    P = np.linalg.inv(H.T @ np.linalg.solve(R, H))
    start = P @ H.T @ np.linalg.solve(R, y)
    assert_allclose(found.mean[-1], maps[150] @ start, atol=1e-10)
    assert_allclose(found.sd[-1] ** 2, np.diag(maps[150] @ P @ maps[150].T), rtol=1e-8)
    misfit = (y - H @ start) @ np.linalg.solve(R, y - H @ start)
    determinants = np.linalg.slogdet(2 * np.pi * R)[1] - np.linalg.slogdet(P)[1]
    assert found.log_likelihood == pytest.approx(-(misfit + determinants) / 2)


@pytest.mark.parametrize("method", [KF, KS])
def test_what_the_observations_leave_open_has_no_sd(method):
    sensors = [
        {"kind": "linear", "name": "sum", "weights": [0.3, 0.7, 0], "variance": 4},
        {"kind": "direct", "variables": ["c"], "variance": 1},
    ]
    model = {"kind": "linear", "variables": ["a", "b", "c"]}
    system = walk(model=model, prior={"diffuse": True}, sensors=sensors, method=method)
    rows = [(1, "sum", 1e6), (2, "sum", 1e6 + 2), (2, "c", 5)]
    system["quality_control"] = {"max_sigma": 3}
    found = assimilate(system, [{"time": t, "sensor": s, "value": v} for t, s, v in rows])
    assert found.statuses == ["assimilated"] * 3
    assert_allclose(found.sd[-1], [np.nan, np.nan, 1])
    assert_allclose(found.sd[0, 2], 1 if method == KS else np.nan)
    assert found.mean[-1] @ [0.3, 0.7, 0] == pytest.approx(1e6 + 1, abs=1e-6)


@pytest.mark.parametrize("cut", [1, 3, 6, 9])
def test_a_checkpoint_in_the_diffuse_phase_changes_no_bit(cut):
    whole, first = (assimilate(seasonal(KF), rows) for rows in (ROWS, ROWS[:cut]))
    rest = assimilate(seasonal(KF), ROWS[cut:], first.checkpoint)
    assert_array_equal(np.vstack([first.mean, rest.mean]), whole.mean)
    assert_array_equal(np.vstack([first.sd, rest.sd]), whole.sd)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"method": {"kind": "etkf", "members": 3}}, r"prior.diffuse: .*\(kf, ks\)"),
        ({"prior": {"diffuse": True, "variance": 1}}, "variance: has no effect"),
        ({"prior": {"diffuse": ["levle"], "mean": 0, "variance": 1}}, "did you mean 'level'"),
        ({"bias": [{"name": "b", "enters": "state", "separate": {}}]}, "separate"),
    ],
)
def test_what_cannot_be_diffuse_is_refused(fields, complaint):
    with pytest.raises(ValueError, match=complaint):
        assimilate(walk(prior={"diffuse": True}) | fields, [])


def test_a_stream_starts_diffuse_and_is_smoothed(embedded):
    stream = Stream(embedded, seasonal(KF))
    assert embedded.get(f"{stream.url}/state").json()["sd"][:5] == [None] * 5
    assert stream.send(ROWS[:3])["sd"][1] is None
    assert embedded.get(f"{stream.url}/report").status_code == 200
    stream.send(ROWS[3:])
    diagnostics = embedded.get(f"{stream.url}/diagnostics").json()
    assert diagnostics["log_likelihood"] == pytest.approx(KNOWN["log_likelihood"])
    smoothed = result_of(embedded.post(f"{stream.url}/reanalyses?wait=140", json={"method": KS}))
    assert_allclose(smoothed["mean"], KNOWN["mean"], atol=1e-8)
