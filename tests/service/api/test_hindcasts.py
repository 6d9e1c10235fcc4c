import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.support.api import NILE, NILE_CSV, WALK, Stream, refusal, row, run
from tests.support.deployments import ROOT
from tests.support.pages import Page

ROWS = [row(2 * t, name, float(np.sin(t))) for t in range(1, 21) for name in "ab"]


def table_of(client, result):
    return pd.read_csv(io.BytesIO(client.get(result["files"]["forecasts"]["url"]).content))


def test_the_nile_is_scored_beside_its_baselines_and_the_stream_stays(client):
    nile = Stream(client, NILE)
    nile.send(NILE_CSV)
    before = nile.everything()
    result = run(client, f"{nile.url}/hindcasts", {"leads": [5, 1], "from": 1880})
    assert nile.everything() == before

    first, fifth = result["leads"]
    innovations = np.array([one["innovation"] for one in nile.all("observations")])[9:]
    flow = pd.read_csv(io.BytesIO(NILE_CSV)).iloc[:, 1]
    assert (first["lead"], first["count"], fifth["lead"]) == (1, 91, 5)
    assert first["rmse"] == pytest.approx(np.sqrt(np.mean(innovations**2)))
    assert first["bias"] == pytest.approx(-innovations.mean())
    assert first["intervals"]["rmse"][0] < first["rmse"] < first["intervals"]["rmse"][1]
    guesses = {"persistence": flow.shift(5), "climatology": flow.expanding().mean().shift(5)}
    for name, guess in guesses.items():
        baseline, rmse = fifth["baselines"][name], np.sqrt(((guess - flow)[9:] ** 2).mean())
        assert baseline["rmse"] == pytest.approx(rmse)
        assert baseline["gain"]["rmse"] == pytest.approx(rmse - fifth["rmse"])
    assert first["baselines"]["uncorrected"]["rmse"] == first["rmse"]
    assert first["sensors"]["volume"]["crps"] == first["crps"]
    assert result["findings"] == []

    table = table_of(client, result)
    assert len(table) == 182
    assert (table.time - table.start == table.lead).all()
    assert np.allclose(table.forecast - table.value, table.error)
    assert np.allclose(table.persistence[table.lead == 5], flow.shift(5)[9:])


def test_a_model_that_cannot_follow_is_told_so_and_its_skill_is_plotted(embedded):
    stream = Stream(embedded, WALK, model_error=None)
    stream.send([row(t, name, t / 5) for t in range(1, 101) for name in "ab"])
    result = run(embedded, f"{stream.url}/hindcasts", {"leads": [1, 2, 10]})
    codes = {finding["code"] for finding in result["findings"]}
    assert codes == {"worse_than_persistence", "intervals_too_narrow"}
    page = Page(embedded.get(f"/v1/jobs/{stream.jobs()[0]['id']}/report"))
    assert {"RMSE against lead", "CRPS against lead", "Coverage against lead"} < set(page.titles)
    assert "Sensors at lead 1" in page.text
    assert "worse than the latest value" in page.text


def test_an_experiment_plots_its_runs_against_lead(embedded):
    body = WALK | {"truth": {"steps": 30}, "leads": [1, 4], "replicates": 2}
    job = embedded.post("/v1/experiments?wait=140", json=body).json()
    assert [one["count"] for one in job["result"]["runs"][0]["leads"]] == [116, 104]
    assert "RMSE against lead" in Page(embedded.get(f"/v1/jobs/{job['id']}/report")).titles
    given = WALK | {"observations": ROWS, "leads": [3]}
    assert "mostly 2 apart" in refusal(embedded.post("/v1/experiments", json=given))


def test_the_file_says_what_an_unnamed_row_read_and_gives_a_log_sensor_in_its_own_units(embedded):
    sensors = [{"kind": "direct", "variables": ["b"], "variance": 0.1, "transform": "log"}]
    stream = Stream(embedded, WALK, sensors=sensors, prior={"mean": 3, "variance": 1})
    rows = [row(t, "b", 2.0 + t) for t in (1, 2)]
    stream.send(rows + [{"time": t, "index": 0, "value": t, "variance": 1} for t in (1, 2)])
    result = run(embedded, f"{stream.url}/hindcasts", {"leads": [1]})
    (lead,), table = result["leads"], table_of(embedded, result)
    assert (lead["count"], list(lead["sensors"]), lead["intervals"]["rmse"]) == (2, ["b"], None)
    assert table[table["index"] == 0].persistence.tolist() == [1]
    (logged,) = table[table.sensor == "b"].itertuples()
    assert (logged.value, logged.persistence) == pytest.approx((4, 3))
    assert logged.error == pytest.approx(np.log(logged.forecast / 4))


def test_a_hindcast_that_would_score_nothing_is_refused_before_there_is_a_job(embedded):
    def refused(stream, **body):
        return refusal(embedded.post(f"{stream.url}/hindcasts", json={"leads": [2]} | body))

    stream = Stream(embedded, WALK)
    assert "no analysis yet" in refused(stream)
    stream.send(ROWS)
    assert "mostly 2 apart" in refused(stream, leads=[2, 3])
    assert "shorter lead" in refused(stream, leads=[40])
    assert "once" in refused(stream, leads=[2, 2])
    assert "from: leaves nothing to score" in refused(stream, **{"from": 41})
    assert "until: is before from" in refused(stream, until=4, **{"from": 8})
    assert "until: must be a number" in refused(stream, until="2020-01-01T00:00:00Z")
    assert "more of the analyses" in refused(stream, every=100, **{"from": 10})
    assert [job["kind"] for job in stream.jobs()] == ["batch"]
    assert "give the method a window" in refused(Stream(embedded, WALK, method={"kind": "ks"}))
    wide = Stream(embedded, WALK, method={"kind": "ks", "window": 50})
    wide.send(ROWS)
    assert "shorten method.window" in refused(wide)
    external = {"model": {"kind": "external"}, "method": {"kind": "etkf"}}
    assert "external" in refused(Stream(embedded, external))


@pytest.mark.parametrize("segments", [0, 200], ids=["estimated", "exact"])
def test_steps_and_memory_are_limited_at_submission(local, monkeypatch, segments):
    monkeypatch.setattr("service.jobs.hindcast._READ_SEGMENTS", segments)
    monkeypatch.setattr("da_engine.plan.schedule.MAX_STEPS", 150)
    service = local(max_job_bytes=150_000)
    stream = Stream(service.client, WALK)
    service.finish(stream.post(ROWS, wait=0))
    url = f"{stream.url}/hindcasts"
    assert "model steps, and the limit" in refusal(service.client.post(url, json={"leads": [20]}))
    assert "MAX_JOB_BYTES" in refusal(service.client.post(url, json={"leads": [2, 4, 6]}))
    job = service.finish(service.client.post(url, json={"leads": [2, 4, 6], "every": 2}))
    assert job["status"] == "succeeded"


def test_a_hindcast_waits_for_its_batch_and_is_checked_when_it_starts(local):
    service = local()
    stream = Stream(service.client, WALK)
    batch = stream.post(ROWS, wait=0)
    answer = service.client.post(f"{stream.url}/hindcasts", json={"leads": [3]})
    service.finish(batch)
    assert "mostly 2 apart" in str(service.finish(answer)["error"])


def test_a_drifting_bias_beats_the_weather_model_at_seoul(embedded, data):
    spec = json.loads((ROOT / "tests/pinned/requests/seoul-stream.json").read_text())
    stream = Stream(embedded, spec)
    stream.send((data / "ldaps_seoul.csv").read_bytes())
    body = {"leads": [1], "from": "2015-01-01T00:00:00Z"}
    (lead,) = run(embedded, f"{stream.url}/hindcasts", body)["leads"]
    days = pd.read_csv(data / "ldaps_seoul.csv", parse_dates=["Date"])
    days = days.dropna(subset=["Date", "station", "LDAPS_Tmax_lapse", "Next_Tmax"])
    days = days[(days.Date >= "2015") & (days.Date - pd.Timedelta(days=1)).isin(days.Date)]
    raw = days.LDAPS_Tmax_lapse - days.Next_Tmax
    assert lead["count"] == len(raw)
    assert lead["baselines"]["uncorrected"]["rmse"] == pytest.approx(np.sqrt(np.mean(raw**2)))
    assert lead["baselines"]["uncorrected"]["gain"]["interval"][0] > 0
    assert len(lead["sensors"]) == 25
