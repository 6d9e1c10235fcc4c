import numpy as np
import pytest

from examples import own_model
from tests.support.api import Stream, nonzero, refusal, row, run

PAIR = {
    "model": {"kind": "external", "variables": ["a", "b"]},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "etkf"},
}
MEMBERS = [[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]]


def batch(time, *observations, forecast=MEMBERS):
    return {"time": time, "forecast": forecast, "observations": list(observations)}


def test_cycling_lorenz96_on_the_client_scores_like_the_built_in_model(embedded):
    method = {"kind": "letkf", "localization": {"radius": 12}, "inflation": {"factor": 1.04}}
    shared = {"sensors": [{"kind": "direct", "variance": 1}], "method": method | {"members": 10}}
    rng, truth = np.random.default_rng(0), [np.random.default_rng(1).normal(size=40)]
    for _ in range(300):
        truth.append(own_model.run_model(truth[-1], 8))
    start, truth = truth[200], np.array(truth[201:])
    values, times = truth + rng.normal(size=truth.shape), 0.05 * np.arange(1, 101)
    rows = [
        [row(t, f"x{i}", v) for i, v in enumerate(y)] for t, y in zip(times, values, strict=True)
    ]

    prior = {"mean": start.tolist(), "variance": 1}
    built_in = Stream(embedded, shared, model={"kind": "lorenz96"}, prior=prior)
    built_in.send([one for at_time in rows for one in at_time])
    external = Stream(embedded, shared, model={"kind": "external", "grid": {"kind": "ring"}})
    members = start + rng.normal(size=(10, 40))
    for time, at_time in zip(times, rows, strict=True):
        forecast = own_model.run_model(members, 8).tolist()
        members = np.array(external.send(batch(time, *at_time, forecast=forecast))["analysis"])

    def score(stream):
        means = np.array([analysis["mean"] for analysis in stream.all("history")])
        return np.sqrt(((means - truth) ** 2).mean(axis=1))[30:].mean()

    assert score(external) == pytest.approx(score(built_in), rel=0.1)
    assert score(external) < 0.3
    assert external.get("diagnostics")["overall"]["count"] == 4000


@pytest.mark.long
def test_the_example_pipeline_learns_its_models_bias_and_beats_the_blind_stream(embedded):
    aware, estimates = own_model.pipeline(embedded, own_model.STREAM)
    blind, _ = own_model.pipeline(embedded, own_model.STREAM | {"bias": []})
    # The forcing is short by 2, for a step of 0.05.
    assert estimates["drift"]["mean"][0] == pytest.approx(0.1, rel=0.15)
    assert aware < blind / 2


def test_the_restart_members_have_a_state_bias_but_no_output_bias(client):
    known = [
        {"name": "drift", "enters": "state", "mean": 10, "variance": 0},
        {"name": "offset", "enters": "output", "mean": 100, "variance": 0},
    ]
    result = Stream(client, PAIR, bias=known).send(batch(1))
    assert result["analysis"] == (np.array(MEMBERS) + 10).tolist()
    assert result["mean"] == [111, 111]


def test_each_member_is_told_its_parameter_and_the_parameter_is_learnt(embedded):
    stream = Stream(embedded, PAIR, estimate={"gain": {"mean": 1, "variance": 4}})
    forecast = np.random.default_rng(0).normal(size=(12, 2))
    for time in range(1, 9):
        result = stream.send(batch(time, row(time, "a", 15.0), forecast=forecast.tolist()))
        forecast[:, 0] = 5 * np.array(result["parameters"]["gain"])
        if time == 1:  # these members did not run with it
            assert result["estimates"]["gain"]["mean"] == pytest.approx([1])
    assert stream.get("state")["estimates"]["gain"]["mean"] == pytest.approx([3], abs=0.01)


def test_what_comes_after_its_analysis_is_late_and_nothing_counts_twice(client):
    stream = Stream(client, PAIR)
    assert stream.get("state")["time"] is None
    assert (stream.all("history"), stream.all("observations")) == ([], [])
    first = stream.send(batch(1, row(1, "a", 1.0), row(1.25, "b", 1.0), row(2, "a", 3.0)))
    assert nonzero(first["counts"]) == {"assimilated": 2, "rejected": 1}
    again, revised, missed = row(1.25, "b", 1.0), row(1.25, "b", 2.0), row(1, "b", 1.0)
    second = stream.send(batch(2, again, missed, row(2, "a", 3.0)))
    assert nonzero(second["counts"]) == {"assimilated": 1, "duplicate": 1, "late": 1}
    assert nonzero(stream.send(batch(3, revised))["counts"]) == {"late": 1}

    before = stream.get("state")
    stale = stream.send(batch(2, row(2, "a", 3.0), row(2, "b", 0.0)))
    assert nonzero(stale["counts"]) == {"duplicate": 1, "late": 1}
    assert (stale["findings"][0]["code"], stale["files"]) == ("late_forecast", {})
    assert stream.get("state") == before
    assert [analysis["time"] for analysis in stream.all("history", limit=1)] == [1, 2, 3]


def test_only_the_latest_cycle_can_be_retracted_and_then_redone(client):
    stream = Stream(client, PAIR, bias=[{"name": "drift", "enters": "state", "variance": 1}])
    stream.send(batch(1, row(1, "a", 5.0)))
    first, before = stream.last_batch, stream.everything()
    second = stream.send(batch(2, row(2, "a", 6.0)))
    assert "newest first" in refusal(stream.retract(first), 409)
    stream.retract(stream.last_batch)
    assert stream.everything() == before
    assert stream.send(batch(2, row(2, "a", 6.0)))["analysis"] == second["analysis"]


def test_one_cycle_of_a_stream_is_a_single_analysis(embedded):
    body = batch(1, row(1, "x1", 4.0))
    stream = Stream(embedded, PAIR, model={"kind": "external"})
    alone = {
        name: (PAIR | body)[name] for name in ("sensors", "method", "forecast", "observations")
    }
    assert stream.send(body)["analysis"] == run(embedded, "/v1/analyses", alone)["analysis"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"forecast": MEMBERS}, "time: is required"),
        ({"time": 2}, "forecast: is required"),
        (batch(2, forecast=[[1], [2], [3]]), "has 1 variables, and the stream has 2"),
        (batch(2, forecast=MEMBERS[:2]), "has 2 members, and the stream's earlier forecasts had 3"),
        (batch(2) | {"grid": {"kind": "ring"}}, "other fields, coordinates or land"),
        (b"time,a\n2,1\n", "time: is required"),
    ],
)
def test_a_forecast_that_does_not_fit_the_stream_is_refused(embedded, body, words):
    stream = Stream(embedded, PAIR)
    stream.send(batch(1))
    assert words in refusal(stream.post(body))
    assert "your own" in refusal(embedded.post(f"{stream.url}/forecasts", json={"steps": 1}))
