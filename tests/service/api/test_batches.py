from uuid import uuid4

import numpy as np
import pytest

from tests.support.api import NILE, NILE_CSV, WALK, Stream, nonzero, refusal, row, upload

ENKF = {"kind": "enkf", "members": 6, "inflation": {"adaptive": True}, "rotate": True}
BIAS = [{"name": "drift", "enters": "state", "variance": 0.1}]
TANK = {
    "model": {"kind": "equations", "map": {"level": "0.5 * level + rain"}, "inputs": ["rain"]},
    "prior": {"mean": 0, "variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "kf"},
}


def statuses(stream):
    return [(item["value"], item["status"]) for item in stream.all("observations")]


@pytest.mark.parametrize(
    "changes", [{}, {"method": ENKF, "seed": 3, "bias": BIAS}], ids=["kf", "enkf"]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_state_depends_on_the_observations_held_and_not_on_how_they_came(
    embedded, changes, seed
):
    rng = np.random.default_rng(seed)
    rows = [
        row(float(time), sensor, rng.normal())
        for time in rng.choice(np.arange(0, 30, 0.25), 20, replace=False)
        for sensor in rng.choice(["a", "b"], rng.integers(1, 3), replace=False).tolist()
    ]
    at_once, piecemeal = Stream(embedded, WALK, **changes), Stream(embedded, WALK, **changes)
    at_once.send(sorted(rows, key=lambda row: row["time"]))
    order = rng.permutation([*range(len(rows)), *rng.integers(len(rows), size=8)])
    for batch in np.split(order, np.sort(rng.integers(len(order), size=5))):
        piecemeal.send([rows[number] for number in batch])

    assert piecemeal.get("state") == at_once.get("state")
    assert piecemeal.all("history") == at_once.all("history")
    got, wanted = piecemeal.get("diagnostics"), at_once.get("diagnostics")
    assert nonzero(got["counts"]) == {"assimilated": len(rows), "duplicate": 8}
    assert got["log_likelihood"] == pytest.approx(wanted["log_likelihood"], rel=1e-12)
    assert got["overall"] == pytest.approx(wanted["overall"], rel=1e-9)


def test_a_new_value_supersedes_and_an_old_one_is_a_duplicate(client):
    stream, only_last = Stream(client, WALK), Stream(client, WALK)
    stream.send([row(1, "a", 1.0), row(2, "a", 7.0)])
    revision = stream.send([row(1, "a", 2.0)])
    assert (nonzero(revision["counts"]), revision["revised"]) == ({"assimilated": 1}, 1)
    again = stream.send([row(1, "a", 1.0), row(1, "a", None)])
    assert nonzero(again["counts"]) == {"duplicate": 1, "missing": 1}
    assert statuses(stream) == [
        (1, "superseded"),
        (2, "assimilated"),
        (1, "duplicate"),
        (None, "missing"),
        (7, "assimilated"),
    ]
    only_last.send([row(1, "a", 2.0), row(2, "a", 7.0)])
    assert stream.get("state") == only_last.get("state")


def test_retracting_a_batch_restores_what_it_had_superseded_or_made_a_duplicate(client):
    stream = Stream(client, WALK)
    stream.send([row(1, "a", 1.0)])
    stream.send(b"time,sensor,value\n1,a,2\n2,a,5\nnever,a,1\n")
    revision = stream.last_batch
    stream.send([row(2, "a", 5.0)])
    assert stream.get("diagnostics")["counts"]["unreadable"] == 1
    assert "Retract it first" in refusal(client.delete(f"/v1/jobs/{revision}"), 409)

    assert nonzero(stream.retract(revision).json()["result"]["counts"]) == {"assimilated": 2}
    assert statuses(stream) == [(1, "assimilated"), (5, "assimilated")]
    assert nonzero(stream.get("diagnostics")["counts"]) == {"assimilated": 2}
    assert "was retracted" in refusal(stream.retract(revision), 409)
    assert client.delete(f"/v1/jobs/{revision}").status_code == 204


def test_retracting_the_only_batch_brings_back_the_prior(embedded):
    stream, other = Stream(embedded, WALK), Stream(embedded, WALK)
    fresh = stream.everything()
    stream.send([row(4, "a", 1.0)])
    assert "not a batch of this stream" in refusal(other.retract(stream.last_batch), 404)
    stream.retract(stream.last_batch)
    assert stream.everything() == fresh


def test_a_batch_that_follows_on_replays_nothing_and_a_late_one_only_its_part(embedded):
    stream = Stream(embedded, WALK)
    stream.send([row(time, "a", 0.0) for time in range(2500)])
    assert stream.send([row(2500, "a", 0.0)])["replayed"] == 0
    assert stream.send([row(2500, "b", 0.0)])["replayed"] == 1
    assert stream.send([row(2400, "b", 0.0)])["replayed"] == 502


def test_inputs_drive_the_model_whenever_they_arrive(embedded):
    early, late = Stream(embedded, TANK), Stream(embedded, TANK)
    rain, gauge = (
        [row(0, "rain", 4.0), row(1, "rain", 2.0), row(3, "rain", 8.0)],
        [row(2, "level", 4.0)],
    )
    for stream, batches in ((early, (rain, gauge)), (late, (gauge, rain))):
        for batch in batches:
            stream.send(batch)
        assert stream.get("state")["mean"] == pytest.approx([4])
        assert np.ravel(stream.forecast(steps=2)["mean"]) == pytest.approx([4, 10])
    assert np.ravel(late.forecast(steps=2, inputs={"rain": [0, 1]})["mean"]) == pytest.approx(
        [2, 2]
    )


def test_a_blow_up_fails_its_batch_with_the_step_and_leaves_the_stream(client):
    stream = Stream(client, WALK, model=WALK["model"] | {"matrix": [[1e100, 0], [0, 1]]})
    stream.send([row(0, "a", 1.0)])
    before = stream.everything()
    job = stream.post([row(0, "b", 1.0), row(9, "a", 1.0)]).json()
    assert (job["status"], job["error"]["code"]) == ("failed", "blow_up")
    assert "at step 4" in job["error"]["detail"]
    assert stream.everything() == before
    assert "ended as failed" in refusal(stream.retract(job["id"]), 409)


@pytest.mark.parametrize(
    ("batch", "words"),
    [
        ([row(1, "aa", 1.0)], "observations.0.sensor: there is no sensor called 'aa'"),
        ([{"time": 1, "value": 1.0}], "observations.0.sensor: is required"),
        ([row(1, "a", 1.0), row(1e9, "a", 1.0)], "observations.1.time: is 1,000,000,000 steps"),
        ([row(1e300, "a", 1.0)], "observations.0.time"),
        ([row("2024-01-01T00:00:00Z", "a", 1.0)], "observations.0.time: must be a number"),
        ([row(1, "a", 1.0, variance=0)], "observations.0.variance"),
        ([{"time": 1, "index": 2, "value": 1.0}], "observations.0.index"),
        ({}, "observations: is required"),
        ({"observations": [], "time": 1}, "time: is only for a stream whose model is external"),
        ({"observations": [], "table": {}}, "table: has no effect"),
        (b"time,a\n1,1\n1e9,1\n", "line 3: the time is 1,000,000,000 steps"),
        (b"time,c\n1,1\n", "table"),
    ],
)
def test_a_bad_batch_is_refused_before_a_job_exists(embedded, batch, words):
    stream = Stream(embedded, WALK)
    assert words in refusal(stream.post(batch))
    assert stream.jobs() == []


def test_a_placeholder_date_is_refused_unless_max_gap_rejects_it(embedded):
    clock = {"start": "2024-01-01T00:00:00Z", "unit": "P1D"}
    batch = [row("2024-01-02T00:00:00Z", "a", 1.0), row("9999-12-31T23:59:59Z", "a", 1.0)]
    assert "year 9999" in refusal(Stream(embedded, WALK, clock=clock).post(batch))
    guarded = Stream(embedded, WALK, clock=clock | {"max_gap": "P30D"})
    assert nonzero(guarded.send(batch)["counts"]) == {"assimilated": 1, "rejected": 1}
    assert "max_gap" in guarded.all("observations")[1]["reason"]


def test_json_under_another_content_type_and_an_unknown_file_are_named(embedded):
    stream = Stream(embedded, WALK)
    assert "application/json" in refusal(stream.post(b'{"observations": []}'), 415)
    assert "observations_file" in refusal(stream.post({"observations_file": "file_0"}), 404)


def test_an_uploaded_file_is_read_with_the_table_of_its_batch(client):
    stream = Stream(client, NILE)
    file = upload(client, b"when;flow;note\n1871;1120,5;\n1872;-;dry\nsoon;3;\n")
    result = stream.send({"observations_file": file, "table": {"time": "when", "value": "flow"}})
    assert nonzero(result["counts"]) == {"assimilated": 1, "missing": 1, "unreadable": 1}
    assert result["reading"]["ignored_columns"] == ["note"]
    assert [row["line"] for row in result["reading"]["unreadable_rows"]] == [4]


def test_a_dry_run_shows_the_reading_and_stores_nothing(deployment):
    client = deployment.client
    stream, files = Stream(client, NILE), client.get("/v1/files").json()
    shown = stream.post(NILE_CSV, dry_run=True).json()
    assert (shown["observations"], shown["reading"]["time_columns"]) == (100, ["year"])
    assert (shown["first"][0]["value"], shown["last"][-1]["time"]) == (1120, 1970)
    assert (stream.jobs(), stream.all("observations")) == ([], [])
    assert client.get("/v1/files").json() == files


def test_a_file_too_large_to_check_is_read_by_the_worker(client):
    padding = b"x" * 100
    lines = [b"%r,a,%d,%s" % (number / 5000, number % 7, padding) for number in range(50_000)]
    stream = Stream(client, WALK)
    result = stream.send(b"\n".join([b"time,sensor,value,note", *lines]))
    assert nonzero(result["counts"]) == {"assimilated": 50_000}
    assert stream.send([row(0.5, "a", -1.0)])["revised"] == 1
    job = stream.post(b"\n".join([b"no,such,columns,here", *lines])).json()
    assert (job["status"], job["error"]["code"]) == ("failed", "invalid_input")
    assert client.delete(stream.url).status_code == 204


def test_a_repeated_batch_under_one_key_is_one_job(client):
    stream, headers = Stream(client, NILE), {"Idempotency-Key": str(uuid4())}
    ids = {
        client.post(f"{stream.url}/batches?wait=100", content=NILE_CSV, headers=headers).json()[
            "id"
        ]
        for _ in range(2)
    }
    assert len(ids) == 1
    assert nonzero(stream.get("diagnostics")["counts"]) == {"assimilated": 100}


def test_a_batch_that_is_mostly_rejected_says_why(embedded):
    stream = Stream(embedded, WALK, clock={"start": 10})
    assert stream.send([row(1, "a", 1), row(11, "a", 1)])["findings"] == []
    rows = [row(2, "a", 1), row(3, "a", 1), row(12, "a", 1), row(13, "a", None), row(11, "a", 1)]
    (finding,) = stream.send(rows)["findings"]
    assert finding["code"] == "mostly_rejected"
    assert "2 of 3 new" in finding["message"]
    assert "before clock.start" in finding["message"]
