"""Each limit, at its value and just past it."""

import gzip
import json
import re
import socket
import tracemalloc

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from da_engine.plan import Plan
from da_engine.plan.footprint import estimated_bytes
from da_engine.workflows.cycling import checkpoint_of, cycle, resume
from service.api.body_limit import JsonShape
from service.api.examples import EXAMPLES
from service.core.settings import Limits
from service.intake.observations import Uploads, take_in
from service.schemas.requests import BatchRequest, ExperimentRequest, StreamSpec
from tests.support.api import NILE, WALK, Stream, refusal, row, upload
from tests.support.deployments import ROOT

JSON = {"Content-Type": "application/json"}
ANALYSIS, EXPERIMENT = EXAMPLES["submit_analysis"], EXAMPLES["submit_experiment"]


def whole_and_chunked(body):
    return body, iter([body[: len(body) // 2], body[len(body) // 2 :]])


def ring(size, **method):
    return {
        "model": {"kind": "lorenz96", "size": size},
        "prior": {"mean": 8, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": method,
    }


def test_the_size_of_json_and_of_files_is_limited_whether_or_not_it_is_declared(local):
    service = local(max_json_bytes=500, max_file_bytes=600)
    client, batches = service.client, f"{Stream(service.client, NILE).url}/batches"
    for url, body, headers, most, setting in [
        ("/v1/streams", json.dumps(NILE).encode(), JSON, 500, "JSON"),
        (batches, b'{"observations": []}', JSON, 500, "JSON"),
        ("/v1/files", b"{}", JSON, 600, "FILE"),
        (batches, b"year,volume\n1880,1", {}, 600, "FILE"),
    ]:
        for content in whole_and_chunked(body.ljust(most)):
            assert client.post(url, content=content, headers=headers).is_success
        stored = set(service.store.files.names()) if setting == "FILE" else None
        for content in whole_and_chunked(body.ljust(most + 1)):
            words = refusal(client.post(url, content=content, headers=headers), 413)
            assert f"{most} bytes (UNDRIFT_MAX_{setting}_BYTES)" in words
        assert stored is None or set(service.store.files.names()) == stored


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 99999999999\r\n\r\n",
        b"Transfer-Encoding: chunked\r\n\r\nfffffff\r\n" + b" " * 101,
        b"Content-Length: 100\r\n\r\n" + b"[" * 33,
    ],
    ids=["declared", "chunked", "deep"],
)
def test_the_refusal_does_not_wait_for_the_end_of_the_body(local, rest):
    url = local(max_json_bytes=100).client.base_url
    with socket.create_connection((url.host, url.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/streams HTTP/1.1\r\nHost: localhost\r\n" + rest)
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_the_nesting_of_json_and_its_number_of_containers_are_limited(local):
    client = local(max_json_depth=3, max_json_containers=6).client
    stream = Stream(client, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    body = {"time": 1, "forecast": [[1], [2], [3], [4]]}
    assert stream.post(body, wait=0).status_code == 202
    assert "MAX_JSON_DEPTH" in refusal(stream.post(body | {"forecast": [[[1]]]}), 413)
    assert "MAX_JSON_CONTAINERS" in refusal(stream.post(body | {"forecast": [[1]] * 5}), 413)


def test_compressed_json_is_not_unpacked(local):
    headers = JSON | {"Content-Encoding": "gzip"}
    answer = local().client.post("/v1/streams", content=gzip.compress(b"{}"), headers=headers)
    assert "Content-Encoding" in refusal(answer, 415)


def shape_of(value):
    if not isinstance(value, list | dict):
        return 0, 0
    inner = [shape_of(item) for item in (value.values() if isinstance(value, dict) else value)]
    return 1 + max((depth for depth, _ in inner), default=0), 1 + sum(n for _, n in inner)


AWKWARD = st.text('[]{}"\\a\n', max_size=6)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.recursive(AWKWARD, lambda x: st.lists(x) | st.dictionaries(AWKWARD, x), max_leaves=12),
    st.integers(1, 9),
)
def test_the_shape_of_json_is_found_however_it_is_cut_and_whatever_its_strings_hold(value, step):
    text, shape = json.dumps(value).encode(), JsonShape()
    for start in range(0, len(text), step):
        shape.feed(text[start : start + step])
    assert (shape.deepest, shape.containers) == shape_of(value)


def test_a_file_is_limited_in_what_it_unpacks_to(local):
    stream = Stream(local(max_unpacked_bytes=5000).client, NILE)
    table = b"year,volume\n1880,1"
    assert stream.post(gzip.compress(table.ljust(5000)), wait=0).status_code == 202
    assert "MAX_UNPACKED_BYTES" in refusal(stream.post(gzip.compress(table.ljust(5001))))


def test_what_the_api_will_not_unpack_is_held_to_the_limit_by_the_worker(local, monkeypatch):
    monkeypatch.setattr("service.jobs.checker.CHECKED_BYTES", 100)
    monkeypatch.setenv("UNDRIFT_MAX_UNPACKED_BYTES", "5000")
    service = local()
    packed = gzip.compress(b"year,volume\n1880,1".ljust(5001))
    error = service.finish(Stream(service.client, NILE).post(packed, wait=0))["error"]
    assert error["code"] == "over_limit"
    assert "MAX_UNPACKED_BYTES" in error["detail"]


def test_a_small_netcdf_file_that_declares_a_large_ensemble_is_not_read(local, tmp_path):
    field = xarray.DataArray(np.broadcast_to(np.float32(1), (4, 3_000_000)), dims=["member", "x"])
    field.to_dataset(name="t").to_netcdf(tmp_path / "f.nc", encoding={"t": {"zlib": True}})
    unpacked = 8 * 5 * 3_000_000
    file_id = upload(local().client, (tmp_path / "f.nc").read_bytes())
    body = ANALYSIS | {"forecast": None, "forecast_file": file_id}
    below, above = (local(max_job_bytes=most).client for most in (unpacked, unpacked - 1))
    tracemalloc.start()
    answers = [client.post("/v1/analyses", json=body) for client in (below, above)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answers[0].status_code == 202, answers[0].text
    assert "MAX_JOB_BYTES" in refusal(answers[1])
    assert peak < unpacked / 10


def test_rows_are_limited_in_json_and_in_files(local):
    client = local(max_rows=3).client
    stream = Stream(client, WALK)
    for count in (3, 4):
        rows = [row(time, "a", 1) for time in range(count)]
        table = b"time,a\n" + b"".join(b"%d,1\n" % time for time in range(count))
        single = [{"index": 0, "value": 1, "variance": 1}] * count
        for answer in (
            stream.post(rows, wait=0),
            stream.post(table, wait=0),
            client.post("/v1/experiments", json=WALK | {"observations": rows}),
            client.post("/v1/analyses", json=ANALYSIS | {"observations": single}),
        ):
            assert answer.is_success if count == 3 else "UNDRIFT_MAX_ROWS" in refusal(answer)


def test_members_are_limited_wherever_they_come_from(local):
    client = local(max_members=5).client
    for count in (5, 6):
        members = np.random.default_rng(0).normal(size=(count, 3))
        file = {"forecast": None, "forecast_file": upload(client, members)}
        for url, body in [
            ("streams", ring(4, kind="etkf", members=count)),
            ("experiments", EXPERIMENT | {"sweep": {"method.members": [2, count]}}),
            ("analyses", ANALYSIS | {"forecast": members.tolist()}),
            ("analyses", ANALYSIS | file),
        ]:
            answer = client.post(f"/v1/{url}", json=body)
            assert answer.is_success if count == 5 else "UNDRIFT_MAX_MEMBERS" in refusal(answer)


def test_the_points_of_all_runs_are_limited_together(local):
    client = local(max_sweep_points=6).client
    runs = [
        {"name": "shared"},
        {"name": "own", "sweep": {"seed": [1, 2], "prior.variance": [1, 2]}},
    ]
    assert client.post("/v1/experiments", json=EXPERIMENT | {"runs": runs}).status_code == 202
    runs.append({"name": "plain", "sweep": None})
    words = refusal(client.post("/v1/experiments", json=EXPERIMENT | {"runs": runs}))
    assert words.startswith("sweep: makes 7 points, and the limit is 6 (UNDRIFT_MAX_SWEEP_POINTS)")


def test_each_owners_unfinished_jobs_are_limited(local, setup):
    service = local(setup, max_queued_jobs=2)
    ann, bob = service.client_of("ann"), service.client_of("bob")

    def submit(client, key):
        return client.post("/v1/analyses", json=ANALYSIS, headers={"Idempotency-Key": key})

    assert [submit(ann, key).status_code for key in "abca"] == [202, 202, 429, 202]
    assert "UNDRIFT_MAX_QUEUED_JOBS" in refusal(refused := submit(ann, "c"), 429)
    assert int(refused.headers["Retry-After"]) > 0
    assert submit(bob, "a").status_code == 202
    service.run_one()
    assert submit(ann, "c").status_code == 202


def test_each_owners_requests_are_counted_over_all_api_processes(local, redis):
    one, other = (local(broker_url=redis.url, max_requests_per_minute=4) for _ in range(2))
    clients = [one.client_of("hasty"), other.client_of("hasty")]
    assert [client.get("/v1/jobs").status_code for client in clients * 2] == [200] * 4
    assert "MAX_REQUESTS_PER_MINUTE" in refusal(refused := clients[0].get("/v1/jobs"), 429)
    assert 0 < int(refused.headers["Retry-After"]) <= 60
    assert one.client_of("calm").get("/v1/jobs").status_code == 200
    assert clients[0].get("/readyz").status_code == 200


def test_estimated_memory_is_limited_for_streams_batches_and_truths(local):
    spec = ring(1000, kind="etkf", members=20)
    needed = estimated_bytes(Plan(StreamSpec(**spec)))
    tight = local(max_job_bytes=needed - 1).client
    assert f"{needed:,} bytes" in refusal(tight.post("/v1/streams", json=spec))

    client = local(max_job_bytes=needed).client
    stream = Stream(client, spec)
    rows = [row(1 + index / 1e6, f"x{index % 1000}", 8) for index in range(1001)]
    assert stream.post(rows[:-1], wait=0).status_code == 202
    assert "MAX_JOB_BYTES" in refusal(stream.post(rows, wait=0))
    long = EXPERIMENT | {"truth": {"steps": 100_000}}
    assert refusal(client.post("/v1/experiments", json=long)).startswith("truth.steps: would need")


@pytest.mark.parametrize(
    ("size", "method"),
    [
        (5000, {"kind": "etkf", "members": 40}),
        (5000, {"kind": "enkf", "members": 40}),
        (300, {"kind": "kf"}),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_the_estimate_of_memory_is_above_the_measured_peak_and_near_it(size, method):
    plan = Plan(StreamSpec(**ring(size, **method), model_error={"variance": 0.1}))
    batch = BatchRequest(observations=[row(1, f"x{index}", 8) for index in range(0, size, 2)])
    rows = take_in(plan, batch, Uploads(None, Limits())).rows
    cycle(resume(plan), rows)  # so that compiling is not measured
    tracemalloc.start()
    cycle(running := resume(plan), rows)
    checkpoint_of(running)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < estimated_bytes(plan, rows) < 3 * peak


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors": [0] * 5000},
        {"prior": {"mean": ["x"] * 5000, "variance": 1}},
        {"estimate": dict.fromkeys(map(str, range(5000)))},
        {"table": dict.fromkeys(map(str, range(5000)))},
        {"observations": [0] * 5000},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_the_errors_of_a_request_do_not_grow_with_its_bad_items(changes):
    with pytest.raises(ValidationError) as caught:
        ExperimentRequest.model_validate(EXPERIMENT | changes)
    assert caught.value.error_count() <= 100


def test_the_manual_has_every_limit_with_its_default():
    manual = (ROOT / "docs/limits.md").read_text()
    table = dict(re.findall(r"^\| `UNDRIFT_(\w+)` \| `(\d+)`", manual, re.M))
    assert table == {name.upper(): str(f.default) for name, f in Limits.model_fields.items()}


def test_the_manual_has_every_fixed_limit_of_the_engine():
    fixed = {
        name: f"{eval(value):,}"
        for path in (ROOT / "da_engine").rglob("*.py")
        for name, value in re.findall(r"^(MAX_\w+) = ([\d_*]+)$", path.read_text(), re.M)
    }
    manual = (ROOT / "docs/limits.md").read_text()
    rows = re.findall(r"\| ([\d,]+) \| [^|]+ \| `(MAX_\w+)` \|$", manual, re.M)
    assert {name: value for value, name in rows} == fixed
