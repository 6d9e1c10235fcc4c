import numpy as np
import pytest

from tests.support.api import NILE, WALK, Stream, download, nonzero, refusal, result_of, row
from tests.support.engine import walk
from tests.support.smoothing import NILE_SMOOTHED, nile_rows

KS = {"kind": "ks"}


@pytest.fixture
def service(local):
    with (running := local(max_job_bytes=10**8)).working():
        yield running.client


def submit(stream, method=KS, **more):
    return stream.client.post(f"{stream.url}/reanalyses?wait=140", json={"method": method, **more})


def reanalysis(stream, method=KS, **more):
    return result_of(submit(stream, method, **more))


@pytest.mark.parametrize("case", ["whole", "gaps"])
def test_the_nile_is_smoothed_and_its_stream_is_unchanged(embedded, case):
    nile, rows, known = Stream(embedded, NILE), nile_rows(case), NILE_SMOOTHED[case]
    nile.send(rows[50:])
    nile.send(rows[:50])
    before = nile.everything()
    result = reanalysis(nile)
    assert (result["times"], result["variables"]) == (list(range(1871, 1971)), ["level"])
    assert np.ravel(result["mean"]) == pytest.approx(known["mean"], abs=1e-8)
    assert np.ravel(result["sd"]) ** 2 == pytest.approx(known["variance"], abs=1e-8)
    assert result["log_likelihood"] == pytest.approx(known["log_likelihood"], abs=1e-8)
    assert result["counts"] == before["diagnostics"]["counts"]
    assert nile.everything() == before

    observed = reanalysis(nile, at="observations")
    assert observed["times"] == [each["time"] for each in rows if each["value"]]
    expected = [mean for mean, each in zip(known["mean"], rows, strict=True) if each["value"]]
    assert np.ravel(observed["mean"]) == pytest.approx(expected, abs=1e-8)


def test_every_smoother_gives_the_same_course_and_bias(embedded):
    stream = Stream(embedded, WALK, bias=[{"name": "drift", "enters": "state", "variance": 1}])
    stream.send([row(2, "a", 1), row(3, "b", 0), row(6, "a", 4)])
    exact, root = reanalysis(stream), {"members": 30, "update": "square_root"}
    assert exact["times"] == list(range(7))
    weak = {"kind": "4dvar", "window": 6, "constraint": "weak"}
    for method in ({"kind": "enks"} | root, {"kind": "ienks"} | root, weak):
        result = reanalysis(stream, method)
        for found, known in (
            (result, exact),
            (result["estimates"]["drift"], exact["estimates"]["drift"]),
        ):
            for key in ("mean", "sd"):
                assert np.array(found[key]) == pytest.approx(np.array(known[key]), abs=1e-6)


def test_a_memory_that_is_estimated_by_likelihood_is_known_from_the_first_step(embedded):
    error = {"variance": 1, "memory": {"kind": "exponential", "timescale": 1}}
    name = "model_error.memory.timescale"
    estimate = {name: {"mean": 1, "variance": 0.25, "transform": "log"}}
    stream = Stream(embedded, walk(model_error=error, estimate=estimate))
    stream.send([row(time, "level", time) for time in range(1, 13)])
    (last,) = stream.get("state")["estimates"][name]["mean"]
    assert last > 1.1
    assert np.ravel(reanalysis(stream)["estimates"][name]["mean"]) == pytest.approx(13 * [last])


def test_windows_cover_every_step_once_even_where_some_are_empty(embedded):
    stream = Stream(embedded, walk())
    stream.send([row(5, "level", 2), row(11, "level", 7)])
    result = reanalysis(stream, KS | {"window": 3})
    assert result["times"] == list(range(12))
    assert np.ravel(result["mean"]) == pytest.approx(4 * [0] + 6 * [1] + 2 * [3])


def test_only_the_values_that_the_stream_holds_count_and_its_inputs_drive_the_model(embedded):
    model = {"kind": "equations", "map": {"level": "level + rain"}, "inputs": {"rain": 0}}
    stream = Stream(embedded, walk(model=model, quality_control={"upper": 50}))
    stream.send([row(1, "rain", 2), row(2, "rain", 0), row(3, "level", 9), row(4, "level", 99)])
    stream.send([row(3, "level", 4)])
    stream.send([row(3, "level", 4)])
    stream.send([row(5, "level", 30)])
    result_of(stream.retract(stream.last_batch))
    result = reanalysis(stream)
    assert np.ravel(result["mean"]) == pytest.approx([1, 1, 3, 3])
    assert nonzero(result["counts"]) == {
        "assimilated": 3,
        "rejected": 1,
        "duplicate": 1,
        "superseded": 1,
    }


def test_a_long_course_comes_as_files(embedded):
    stream = Stream(embedded, walk(clock={"start": "2020-01-01T00:00:00Z", "unit": "PT1S"}))
    stream.send([row("2020-01-01T02:46:40Z", "level", 2)])
    result = reanalysis(stream)
    assert result["times"] is result["mean"] is result["sd"] is None
    assert download(embedded, result, "times")[-1] == np.datetime64("2020-01-01T02:46:40")
    assert download(embedded, result, "mean") == pytest.approx(np.ones((10_001, 1)))


@pytest.mark.parametrize(
    "method", [KS, KS | {"window": 3}, {"kind": "ienks", "members": 9, "window": 3}], ids=str
)
def test_a_smoothing_stream_does_not_depend_on_its_batches(embedded, method):
    rows = [row(time, "ab"[time % 2], np.sin(time)) for time in (0, 1, 3, 4, 5, 11)]
    whole, pieces = Stream(embedded, WALK, method=method), Stream(embedded, WALK, method=method)
    whole.send(rows)
    for part in (rows[3:4], rows[5:], rows[:3], rows[4:5]):
        pieces.send(part)
    assert pieces.all("history") == whole.all("history")
    again = reanalysis(whole, method, at="observations")
    assert again["mean"] == [each["mean"] for each in whole.all("history")]


def test_what_cannot_be_smoothed_is_refused_at_submission(embedded):
    stream = Stream(embedded, WALK)
    assert "send it a batch" in refusal(submit(stream))
    stream.send([row(1, "a", 1)])
    assert "ks, enks, ienks, 4dvar" in refusal(submit(stream, {"kind": "kf"}))
    assert refusal(submit(stream, {"kind": "enks"})).startswith("method.members")
    external = Stream(embedded, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    assert "external model" in refusal(submit(external))


def test_a_window_that_cannot_fit_is_refused_with_the_estimate(service):
    def assert_too_large(answer, field):
        assert refusal(answer).startswith(f"{field}: would need about ")
        assert "UNDRIFT_MAX_JOB_BYTES" in refusal(answer)

    large = {"kind": "enks", "members": 2000, "window": 5000}
    assert_too_large(service.post("/v1/streams", json=WALK | {"method": large}), "method")
    twin = WALK | {
        "method": large,
        "truth": {"initial": [0, 0], "steps": 5000, "observe_every": 5000},
    }
    assert_too_large(service.post("/v1/experiments", json=twin), "method")

    stream = Stream(service, WALK)
    stream.send([row(5000, "a", 1)])
    assert_too_large(submit(stream, large), "method.window")
    stream.send([row(5_000_000, "a", 1)])
    assert_too_large(submit(stream, KS | {"window": 10}), "at")
    assert reanalysis(stream, at="observations")["times"] == [5000, 5_000_000]


def test_a_window_that_outgrows_the_memory_fails_its_batch(local):
    service = local(max_job_bytes=700_000)
    stream = Stream(service.client, walk(method=KS))
    jobs = [
        service.finish(stream.post([row(time, "level", 1) for time in times], wait=0))
        for times in (range(200), range(200, 400))
    ]
    assert [job["status"] for job in jobs] == ["succeeded", "failed"]
    assert "would need about" in str(jobs[1]["error"])
