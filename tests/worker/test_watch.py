from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from sqlalchemy import select, update

from service.api.examples import EXAMPLES
from service.jobs.kinds import URGENT_KINDS
from service.store import leases
from service.store.tables import Job, now
from tests.support.api import WALK, Stream, result_of, row
from tests.support.playground import Playground
from tests.support.servers import eventually
from worker.attempt import Attempt


def test_the_only_worker_takes_a_batch_in_the_middle_of_a_part_and_loses_no_work(local, tmp_path):
    service = local(extension="tests.support.toys")
    toys = Playground(service, tmp_path)
    sweep = toys.submit(parts=[toys.step("long", hold=True, value=7)])
    with ThreadPoolExecutor(1) as pool:
        worker = pool.submit(service.work)
        try:
            toys.await_note("long", "started")
            other_long_job = toys.submit("other")
            result_of(Stream(service.client, WALK).post([row(1, "a", 1)], wait=60))
            assert toys.get(other_long_job)["status"] == "queued"
            assert not toys.notes("long", "left")
        finally:
            toys.release("long")
        worker.result()
    assert toys.get(sweep)["result"]["value"] == [7]
    assert len(toys.notes("long", "started")) == 1


def test_a_batch_in_the_middle_of_a_real_experiment_changes_neither(local, monkeypatch):
    service = local()
    experiment = EXAMPLES["submit_experiment"] | {"sweep": {}}
    spec = {name: experiment[name] for name in ("model", "sensors", "method")}
    spec["prior"] = {"mean": 1, "variance": 2}

    def run_both():
        job = service.client.post("/v1/experiments", json=experiment)
        batch = Stream(service.client, spec).post([row(1, "x", 1), row(2, "y", 2)], wait=0)
        return service.finish(job), service.finish(batch)

    apart = run_both()

    progress = Attempt.progress

    def linger_halfway(attempt, fraction):
        if fraction > 0.5 and "truth" in attempt.request:
            eventually(lambda: progress(attempt, fraction) or not queued())
        progress(attempt, fraction)

    def queued():
        with service.store.reading() as session:
            return leases.next_waiting(session, URGENT_KINDS)

    monkeypatch.setattr(Attempt, "progress", linger_halfway)
    nested = run_both()
    assert nested[0]["started_at"] < nested[1]["finished_at"] < nested[0]["finished_at"]
    assert (nested[0]["result"]["runs"], nested[1]["result"]) == (
        apart[0]["result"]["runs"],
        apart[1]["result"],
    )


def test_owners_take_turns_however_many_jobs_one_has_queued(local, setup):
    service = local(setup)
    clients = {name: service.client_of(name) for name in "ABC"}

    def submit(owners):
        for owner in owners:
            clients[owner].post("/v1/analyses", json=EXAMPLES["submit_analysis"])

    def claim(count):
        with service.store.writing() as session:
            jobs = [leases.claim(session, "me", service.store.settings) for _ in range(count)]
        return "".join(job.owner for job in jobs)

    submit("AAAAAABB")
    assert claim(5) == "ABABA"
    submit("CCC")
    assert claim(6) == "ACACAC"


def test_a_paused_job_is_not_blamed_for_a_death_nor_a_dead_one_for_the_time(local, setup):
    service = local(setup)
    store = service.store
    for _ in range(2):
        service.client.post("/v1/analyses", json=EXAMPLES["submit_analysis"])
    with store.writing() as session:
        paused, _ = (leases.claim(session, "me", store.settings) for _ in range(2))
        session.execute(update(Job).values(deadline=now() - timedelta(hours=1)))
        leases.pause(session, leases.Lease(paused))
        leases.expire(session)
    leases.sweep(store)
    with store.reading() as session:
        rows = session.execute(select(Job.status, Job.attempts_lost).order_by(Job.arrival)).all()
    assert rows == [("queued", 0), ("queued", 1)]


def test_a_job_is_stopped_at_its_time_whether_or_not_it_listens(deploy, tmp_path):
    toys = Playground(deploy(max_job_seconds=2, lease_seconds=3600), tmp_path)
    stream = toys.stream()
    within = toys.submit("within", stream, hog=0.5)
    over = [
        toys.submit("listens", stream, hold=True),
        toys.submit(parts=[{"hog": 0.7}] * 3),
        toys.submit("deaf", stream, hog=3600),
    ]
    after = toys.submit("after", stream)
    for job in over:
        error = toys.finish(job)["error"]
        assert error["code"] == "over_limit"
        assert "2 s (UNDRIFT_MAX_JOB_SECONDS)" in error["detail"]
    assert [toys.finish(job)["status"] for job in (within, after)] == ["succeeded"] * 2
    assert toys.applied(stream) == ["within", "after"]
    assert len(toys.notes("deaf", "started")) == 1
