import pytest

from tests.support.servers import eventually


def test_a_job_goes_from_queued_to_succeeded_and_shows_its_progress(toys):
    job = toys.hold(value=[1, 2])
    eventually(lambda: toys.get(job)["progress"] == 0.5)
    assert toys.get(job)["status"] == "running"
    toys.release()
    done = toys.finish(job)
    assert (done["status"], done["progress"], done["error"]) == ("succeeded", 1, None)
    assert done["result"]["value"] == [1, 2]
    assert done["created_at"] <= done["started_at"] <= done["finished_at"]
    assert done["finished_at"].endswith("Z")


@pytest.mark.parametrize(
    ("fail", "code", "words"),
    [
        ("input", "invalid_input", "prior.mean: is too short"),
        ("blow_up", "blow_up", "step 17"),
        ("apply", "invalid_input", "cannot be applied"),
        ("bug", "internal", "log"),
    ],
)
def test_a_failed_job_says_why_runs_once_and_leaves_nothing(toys, fail, code, words):
    stream, before = toys.stream(), toys.stored_files()
    failed = toys.finish(toys.submit("bad", stream, fail=fail, save="litter"))
    assert (failed["status"], failed["result"], failed["error"]["code"]) == ("failed", None, code)
    assert words in failed["error"]["detail"]
    assert "secret" not in str(failed)
    toys.finish(toys.submit("good", stream))
    assert toys.applied(stream) == ["good"]
    assert len(toys.notes("bad", "started")) == 1
    eventually(lambda: toys.stored_files() <= before)


def test_the_cause_of_an_unexpected_failure_is_in_the_log(toys):
    job = toys.submit(fail="bug")
    eventually(
        lambda: "RuntimeError: a secret" in toys.deployment.log.partition(f"{job} failed")[2]
    )


def test_jobs_of_a_stream_run_one_at_a_time_in_order_while_others_pass(toys):
    stream = toys.stream()
    toys.hold("0", stream)
    waiting = [toys.submit(str(number), stream) for number in range(1, 8)]
    assert toys.finish(toys.submit("other", toys.stream()))["status"] == "succeeded"
    assert {toys.get(job)["status"] for job in waiting} == {"queued"}
    toys.release("0")
    toys.finish(waiting[-1])
    assert toys.applied(stream) == list("01234567")


def test_cancelling_stops_a_running_job_and_skips_a_queued_one(toys):
    stream = toys.stream()
    running = toys.hold("running", stream)
    queued, last = toys.submit("queued", stream), toys.submit("last", stream)
    for job in (queued, running):
        assert toys.client.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
    toys.await_note("running", "left")
    toys.finish(last)
    assert toys.applied(stream) == ["last"]
    assert not toys.notes("queued", "started")


def test_a_cancelled_job_that_never_looks_up_cannot_commit(toys):
    stream, before = toys.stream(), toys.stored_files()
    job = toys.hold("deaf", stream, hold="deaf", save="litter")
    assert toys.stored_files() - before
    toys.client.post(f"/v1/jobs/{job}/cancel")
    toys.release("deaf")
    eventually(lambda: toys.stored_files() <= before)
    assert (toys.get(job)["status"], toys.applied(stream)) == ("cancelled", [])


def test_deleting_a_stream_stops_its_jobs_and_takes_their_files(toys):
    stream, before = toys.stream(), toys.stored_files()
    done = toys.finish(toys.submit("done", stream, save="kept until now"))["id"]
    running, queued = toys.hold("running", stream, save="litter"), toys.submit("queued", stream)
    assert toys.client.delete(f"/toys/streams/{stream}").status_code == 204
    assert [toys.get(job)["status"] for job in (done, running, queued)] == [404] * 3
    toys.await_note("running", "left")
    eventually(lambda: toys.stored_files() <= before)


def test_a_job_whose_input_file_is_gone_fails_and_names_it(toys):
    assert "file_gone" in toys.finish(toys.submit(shout="file_gone"))["error"]["detail"]


def test_a_pool_process_has_one_numba_thread(toys):
    assert toys.finish(toys.submit(variable="NUMBA_NUM_THREADS"))["result"]["value"] == "1"
