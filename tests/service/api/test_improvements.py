import numpy as np
import pytest

from tests.support.api import NILE, NILE_CSV, WALK, Stream, refusal, row, run
from tests.support.pages import Page

STATIONS = {
    "name": "stations",
    "model": {"kind": "linear", "variables": ["a", "b"]},
    "prior": {"mean": 0, "variance": 1},
    "model_error": {"variance": 0.001},
    "sensors": [{"kind": "direct", "variance": 1.2}],
    "table": {"predictors": ["<b>cloud</b>", "wind"]},
    "method": {"kind": "kf"},
}


def cloudy(days=60):
    """A file in which both stations read high under cloud, and wind does nothing."""
    rng, lines = np.random.default_rng(0), ["time,sensor,value,<b>cloud</b>,wind"]
    for day in range(1, days + 1):
        for name in "ab":
            cloud, wind, error = rng.normal(size=3)
            lines.append(f"{day},{name},{cloud + 0.4 * error},{50 + 20 * cloud},{wind}")
    return "\n".join(lines).encode()


def test_a_kept_predictor_is_found_and_the_spec_gives_the_scores_that_were_promised(embedded):
    stream = Stream(embedded, STATIONS)
    stream.send(cloudy())
    before = stream.everything()
    result = run(embedded, f"{stream.url}/improvements", {})
    assert stream.everything() == before

    first = result["changes"][0]
    assert first["accepted"]
    assert "regression on <b>cloud</b>" in first["words"]
    assert 0 < first["interval"][0] < first["gain"] < first["interval"][1]
    assert (result["test_from"], result["out_of_time"], result["missing_terms"]) == (46, False, [])
    assert result["after"]["rmse"] < 0.6 * result["before"]["rmse"]
    assert result["spec"]["table"] == STATIONS["table"]

    improved = Stream(embedded, result["spec"])
    improved.send(cloudy())
    for one, scores in ((stream, result["before"]), (improved, result["after"])):
        assert run(embedded, f"{one.url}/hindcasts", {"leads": [1], "from": 46})["leads"] == [
            scores
        ]

    (job,) = (job for job in stream.jobs() if job["kind"] == "improvement")
    answer = embedded.get(f"/v1/jobs/{job['id']}/report")
    assert "Gain of each change" in Page(answer).titles
    assert "regression on <b>cloud</b>" in Page(answer).text
    assert "<b>cloud" not in answer.text


def test_where_nothing_helps_it_says_so_and_gives_the_spec_back(embedded):
    nile = Stream(embedded, NILE)
    nile.send(NILE_CSV)
    result = run(embedded, f"{nile.url}/improvements", {"test_from": 1950})
    assert result["spec"] == NILE
    assert result["after"] == result["before"]
    assert result["before"]["count"] == 21
    assert "nothing_helps" in {finding["code"] for finding in result["findings"]}
    gains = [change["gain"] for change in result["changes"]]
    assert len(gains) > 3
    assert gains == sorted(gains, reverse=True)
    assert all(change["set"] and not change["accepted"] for change in result["changes"])


@pytest.mark.parametrize(
    ("body", "times", "words"),
    [
        ({}, 0, "send more batches"),
        ({}, 30, "need at least 31"),
        ({"lead": 3}, 40, "lead: only 0 times"),
        ({"lead": 60}, 40, "use a shorter lead"),
        ({"test_from": 20}, 40, "move it later"),
        ({"test_from": 82}, 40, "test_from: must lie within the record"),
        ({"test_from": "2020-01-01T00:00:00Z"}, 40, "test_from"),
        ({"seconds": 0}, 40, "seconds"),
    ],
)
def test_a_request_that_cannot_work_is_refused_at_once(embedded, body, times, words):
    stream = Stream(embedded, WALK)
    if times:
        stream.send([row(2 * t, "a", 1.0) for t in range(1, times + 1)])
    assert words in refusal(embedded.post(f"{stream.url}/improvements", json=body))


def test_a_stream_that_cannot_be_forecast_from_its_past_is_refused(embedded):
    external = Stream(embedded, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    answer = embedded.post(f"{external.url}/improvements", json={})
    assert "cannot rerun an external model" in refusal(answer)
