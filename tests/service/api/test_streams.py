import csv
import io
import json

import numpy as np
import pytest

from tests.support.api import WALK, Stream, download, refusal, row

RING = {"model": {"kind": "lorenz96"}, "prior": {"mean": 8, "variance": 1}}


def table(stream, part, **params):
    answer = stream.client.get(f"{stream.url}/{part}", params={"format": "csv"} | params)
    assert answer.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(answer.text)))


def test_a_stream_is_listed_read_and_deleted_with_its_jobs(client):
    stream = Stream(client, WALK, name="walk")
    stream.send(b"time,a\n1,1\n")
    assert client.get(stream.url).json()["spec"] == WALK | {"name": "walk"}
    assert client.get("/v1/streams?limit=1").json()["items"] == [client.get(stream.url).json()]
    assert client.delete(stream.url).status_code == 204
    for url in (stream.url, f"{stream.url}/state", f"/v1/jobs/{stream.last_batch}"):
        refusal(client.get(url), 404)


def test_the_state_is_the_prior_until_there_is_an_analysis(embedded):
    offset = {"name": "offset", "enters": "output", "shape": "uniform", "mean": 3, "variance": 7}
    stream = Stream(embedded, WALK, clock={"start": 5}, bias=[offset])
    stream.send([row(6, "a", None)])
    state = stream.get("state")
    assert (state["time"], state["mean"], state["sd"]) == (5, [4, 2], pytest.approx([3, 3]))
    assert state["estimates"] == {"offset": {"mean": [3], "sd": [7**0.5]}}


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"prior": {"mean": [1, 2, 3], "variance": 1}}, "prior.mean"),
        ({"prior": {"mean": 0, "covariance": [[1, 2], [2, 1]]}}, "prior.covariance"),
        ({"prior": {"mean": float("nan"), "variance": 1}}, "prior.mean"),
        ({"model": WALK["model"] | {"matrix": [[1, 0]]}}, "model.matrix"),
        (
            {"sensors": [{"kind": "direct", "variables": ["c"], "variance": 1}]},
            "sensors.0.variables",
        ),
        ({"method": {"kind": "etkf", "members": 1}}, "method.members"),
        ({"method": {"kind": "kf", "members": 10}}, "method.members"),
        (
            RING | {"method": {"kind": "letkf", "members": 5, "localization": {"radius": 0}}},
            "method.localization.radius",
        ),
        ({"bias": [{"name": "b", "enters": "tendency", "variance": 1}]}, "bias.0.enters"),
        (RING | {"estimate": {"force": {"variance": 1}}}, "estimate.force"),
        ({"model": {"kind": "equations", "map": {"a": "b + 1", "b": "sinn(a)"}}}, "model.map.b"),
        ({"table": {"timezone": "Mars"}}, "table.timezone"),
        ({"colour": "blue"}, "colour"),
    ],
)
def test_a_spec_that_cannot_work_is_refused_by_field(embedded, changes, field):
    headers = {"content-type": "application/json"}
    answer = embedded.post("/v1/streams", content=json.dumps(WALK | changes), headers=headers)
    assert refusal(answer).startswith(f"{field}: ")


def test_innovations_residuals_and_diagnostics_are_those_of_the_kalman_filter(embedded):
    stream = Stream(embedded, WALK)
    stream.send([row(0, "a", 4.0, offset=0.5)])
    (held,) = stream.all("observations")
    assert (held["innovation"], held["residual"]) == pytest.approx((2.5, 0.5))
    assert (held["batch"], held["line"], held["variance"]) == (stream.last_batch, 0, 0.5)
    diagnostics = stream.get("diagnostics")
    assert diagnostics["log_likelihood"] == pytest.approx(-(2.5 + np.log(2 * np.pi * 2.5)) / 2)
    assert diagnostics["sensors"] == {"a": diagnostics["overall"]}
    assert diagnostics["overall"]["chi2_ratio"] == pytest.approx(2.5)


def test_pages_of_any_size_and_the_csv_hold_the_same_rows(client):
    stream = Stream(client, WALK, bias=[{"name": "drift", "enters": "state", "variance": 1}])
    for start in (-1, 2, 5):
        stream.send([row(t, s, t / 3) for t in range(start, start + 3) for s in ("a", "b")])
    for part, count in (("history", 8), ("observations", 18)):
        whole = stream.get(part)
        assert (len(whole["items"]), whole["next"]) == (count, None)
        for limit in (1, 4, count):
            assert stream.all(part, limit=limit) == whole["items"]
    analyses = stream.all("history")
    assert [float(cells["b.sd"]) for cells in table(stream, "history")] == [
        a["sd"][1] for a in analyses
    ]
    assert (
        float(table(stream, "history")[-1]["drift[1].mean"])
        == analyses[-1]["estimates"]["drift"]["mean"][1]
    )
    assert stream.get("history", variable="b")["items"][0]["mean"] == analyses[0]["mean"][1:]
    rejected = table(stream, "observations", status="rejected", sensor="b")
    assert [(cells["time"], cells["reason"]) for cells in rejected] == [
        ("-1.0", "before clock.start")
    ]
    assert "cursor" in refusal(client.get(f"{stream.url}/history?cursor=x"))


def test_a_name_in_a_csv_is_never_a_formula(embedded):
    name = '=SUM(1,"2")'
    stream = Stream(embedded, WALK, model={"kind": "linear", "variables": [name, "b"]})
    stream.send([row(1, name, -1.0)])
    (held,) = table(stream, "observations")
    assert (held["sensor"], held["value"]) == (f"'{name}", "-1.0")
    assert f"'{name}.mean" in table(stream, "history")[0]


def test_quality_control_gives_its_reason_on_each_observation(embedded):
    stream = Stream(embedded, WALK, quality_control={"lower": -50, "max_sigma": 4})
    stream.send([row(1, "a", -99.0), row(2, "a", 40.0), row(3, "a", 1.0)])
    low, far, good = (held["reason"] for held in stream.all("observations"))
    assert ("below the range" in low, "max_sigma" in far, good) == (True, True, None)


def test_a_forecast_is_the_closed_form_and_goes_to_files_when_long(client):
    walk = {"kind": "linear", "variables": ["a", "b"]}
    stream = Stream(client, WALK, model=walk, clock={"start": "2024-01-01T00:00Z", "unit": "PT1H"})
    short = stream.forecast(steps=3, quantiles=[0.975])
    variance = 2 + 0.1 * np.arange(1, 10_002)
    assert short["times"][-1] == "2024-01-01T03:00:00Z"
    assert np.array(short["sd"])[:, 0] ** 2 == pytest.approx(variance[:3])
    upper = 1 + 1.959963985 * np.sqrt(variance[:3] + 0.5)
    assert short["sensors"]["a"]["quantiles"]["0.975"] == pytest.approx(upper)

    long = stream.forecast(steps=10_001, quantiles=[])
    assert (long["times"], long["mean"], long["sensors"]) == (None, None, {})
    assert download(client, long, "sensors.sd")[:, 1] ** 2 == pytest.approx(variance + 0.5)
    assert download(client, long, "times")[0] == np.datetime64("2024-01-01T01:00")
    assert client.delete(f"/v1/jobs/{stream.jobs()[0]['id']}").status_code == 204


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, "steps"),
        ({"steps": 10**9}, "steps"),
        ({"until": -1}, "until"),
        ({"steps": 2, "offsets": {"a": [1]}}, "offsets.a"),
        ({"steps": 2, "inputs": {"rain": 1}}, "inputs.rain"),
    ],
)
def test_a_bad_forecast_is_refused_before_a_job_exists(embedded, body, field):
    stream = Stream(embedded, WALK)
    assert refusal(embedded.post(f"{stream.url}/forecasts", json=body)).startswith(f"{field}: ")
    assert stream.jobs() == []
