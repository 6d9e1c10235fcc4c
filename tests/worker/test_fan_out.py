import pytest

from tests.support.servers import eventually


def test_parts_run_at_once_and_show_as_one_job_with_a_partial_result(toys):
    steps = [toys.step(name, hold=True, value=ord(name)) for name in "ab"]
    job = toys.submit(parts=steps)
    assert toys.await_note("a", "started") != toys.await_note("b", "started")
    toys.release("b")
    partial = eventually(lambda: toys.get(job)["result"])
    assert (partial["value"], partial["complete"]) == ([98], False)
    eventually(lambda: toys.get(job)["progress"] == 0.75)
    assert toys.get(job)["status"] == "running"
    assert toys.client.get("/v1/jobs", params={"limit": 1}).json()["items"][0]["id"] == job
    toys.release("a")
    result = toys.finish(job)["result"]
    assert (result["value"], result["complete"]) == ([97, 98], True)


@pytest.mark.parametrize("count", [0, 1, 70])
def test_every_part_is_gathered_in_order(toys, count):
    job = toys.submit(parts=[{"value": number} for number in range(count)])
    assert toys.finish(job)["result"]["value"] == list(range(count))


def test_files_of_parts_reach_the_gathering_and_then_go(toys):
    before = toys.stored_files()
    job = toys.submit(parts=[{"value": "x"}, {"value": "y"}])
    assert toys.finish(job)["result"]["value"] == ["x", "y"]
    eventually(lambda: toys.stored_files() <= before)


def test_a_part_that_fails_fails_the_job_and_stops_the_others(toys):
    job = toys.submit(parts=[toys.step("a", hold=True), toys.step("b", hold=True, fail="blow_up")])
    toys.await_note("a", "started")
    toys.release("b")
    assert toys.finish(job)["error"]["code"] == "blow_up"
    toys.await_note("a", "left")


def test_cancelling_a_job_stops_its_parts_and_frees_its_stream(toys):
    stream = toys.stream()
    job = toys.submit(stream=stream, parts=[toys.step("a", hold=True)])
    toys.await_note("a", "started")
    behind = toys.submit("behind", stream)
    toys.finish(toys.submit("other"))
    assert toys.get(behind)["status"] == "queued"
    toys.client.post(f"/v1/jobs/{job}/cancel")
    toys.await_note("a", "left")
    assert toys.finish(behind)["status"] == "succeeded"


def test_a_new_job_goes_before_the_waiting_parts_of_an_older_one(toys):
    toys.submit(parts=[toys.step(name, hold=True) for name in "abcd"])
    for name in "ab":
        toys.await_note(name, "started")
    batch = toys.submit("batch")
    toys.release("a")
    assert toys.finish(batch)["status"] == "succeeded"
