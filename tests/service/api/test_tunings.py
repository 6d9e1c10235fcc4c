import pytest

from tests.support.api import NILE, NILE_CSV, Stream, refusal, row, run

VARIANCES = ["model_error.variance", "sensors.0.variance"]
TIMESCALE = "model_error.memory.timescale"


def test_the_nile_is_tuned_from_variances_of_a_thousand(client):
    sensors = [NILE["sensors"][0] | {"variance": 1000}]
    nile = Stream(client, NILE, model_error={"variance": 1000}, sensors=sensors)
    nile.send([{"time": 1900, "value": 5000}])
    nile.send(NILE_CSV)
    before = nile.get("state")
    result = run(client, f"{nile.url}/tunings", {"fit": VARIANCES})
    level, gauge = (result["fitted"][path] for path in VARIANCES)
    assert (level["mean"], gauge["mean"]) == pytest.approx((1468.5, 15099.7), rel=0.01)
    assert result["log_likelihood"] == pytest.approx(-641.58558, abs=1e-4)
    assert (result["observations"], nile.get("state")) == (100, before)

    again = Stream(client, result["spec"])
    again.send(NILE_CSV)
    assert again.get("diagnostics")["log_likelihood"] == pytest.approx(result["log_likelihood"])
    assert result["spec"].keys() == NILE.keys()


def test_a_tuning_that_cannot_work_is_refused_before_there_is_a_job(client):
    nile = Stream(client, NILE)
    url = f"{nile.url}/tunings"
    assert "did you mean 'variance'" in refusal(client.post(url, json={"fit": ["prior.varaince"]}))
    assert "too short" in refusal(client.post(url, json={"fit": VARIANCES}))
    external = Stream(client, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    assert "external" in refusal(client.post(f"{external.url}/tunings", json={"fit": VARIANCES}))
    assert nile.jobs() == []


def test_a_stream_estimates_its_memory_whatever_the_batches(client):
    memory = {"kind": "exponential", "timescale": 2}
    fields = {
        "model_error": {"variance": 500, "memory": memory},
        "estimate": {TIMESCALE: {"variance": 0.25, "transform": "log", "nodes": 5}},
    }
    lines = [line.split(",") for line in NILE_CSV.decode().split()[1:21]]
    rows = [row(int(year), "volume", float(flow)) for year, flow in lines]
    whole, parts = Stream(client, NILE, **fields), Stream(client, NILE, **fields)
    assert whole.get("state")["estimates"][TIMESCALE]["mean"] == pytest.approx([2])
    whole.send(rows)
    for batch in (rows[:7], rows[14:], rows[7:14]):
        parts.send(batch)
    assert parts.get("history") == whole.get("history")
    learnt = whole.get("state")["estimates"][TIMESCALE]["mean"]
    assert whole.forecast(steps=2)["estimates"][TIMESCALE]["mean"] == [learnt, learnt]
