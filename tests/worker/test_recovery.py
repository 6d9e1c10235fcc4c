import signal

import psutil

from tests.support.playground import Playground
from tests.support.servers import eventually

# Where a lease is this long, a job that is taken up again did not wait for it to run out.
LONG = 3600


def test_a_job_that_kills_its_process_fails_and_does_not_block_its_stream(deploy, tmp_path):
    toys = Playground(deploy(max_attempts=2, lease_seconds=LONG), tmp_path)
    stream = toys.stream()
    poison, after = toys.submit("poison", stream, fail="die"), toys.submit("after", stream)
    assert toys.finish(poison)["error"]["code"] == "attempts_exhausted"
    assert len(toys.notes("poison", "started")) == 2
    assert toys.finish(after)["status"] == "succeeded"


def test_a_lease_is_renewed_while_compiled_code_holds_the_interpreter(deploy, tmp_path):
    toys = Playground(deploy(max_attempts=1), tmp_path)
    assert toys.finish(toys.submit(hog=4))["status"] == "succeeded"


def test_a_worker_that_thaws_after_its_lease_cannot_commit(deploy, tmp_path):
    deployment = deploy("production")
    toys = Playground(deployment, tmp_path)
    stream = toys.stream()
    job = toys.hold("job", stream, hold="deaf", save="twice")
    (frozen,) = deployment.running("worker")
    frozen.suspend()
    deployment.spawn("worker")
    second = psutil.Process(toys.await_note("job", "started", 2))
    second.suspend()
    frozen.resume()
    toys.release()
    eventually(lambda: len(toys.stored_files()) == 1)
    assert (toys.get(job)["status"], toys.applied(stream)) == ("running", [])
    second.resume()
    assert toys.finish(job)["result"]["files"]["saved"]["id"] in toys.stored_files()
    assert toys.applied(stream) == ["job"]


def test_sigterm_gives_the_job_back_without_spending_an_attempt(deploy, tmp_path):
    deployment = deploy("production", max_attempts=1, lease_seconds=LONG)
    toys = Playground(deployment, tmp_path)
    job = toys.hold()
    worker = deployment.processes[0]
    worker.terminate()
    assert worker.wait(60) == 0
    assert toys.get(job)["status"] == "queued"
    toys.release()
    deployment.spawn("worker")
    assert toys.finish(job)["status"] == "succeeded"


def test_jobs_outlast_a_broker_that_freezes_and_then_restarts_empty(deploy, tmp_path):
    deployment = deploy("production")
    toys = Playground(deployment, tmp_path)
    running = toys.hold("running")
    deployment.redis.process.send_signal(signal.SIGSTOP)
    accepted = toys.submit("accepted")
    assert toys.client.get("/readyz").status_code == 200
    assert "undrift_broker_up 0" in toys.client.get("/metrics").text
    deployment.redis.stop()
    deployment.redis.start()
    toys.release("running")
    assert [toys.finish(job)["status"] for job in (running, accepted)] == ["succeeded"] * 2
    assert len(toys.notes("running", "started")) == 1
    assert "undrift_broker_up 1" in toys.client.get("/metrics").text


def test_outages_answer_503_and_leave_jobs_to_be_retried(deploy, postgres, tmp_path):
    deployment = deploy("production", max_attempts=2)
    toys = Playground(deployment, tmp_path)
    files = deployment.settings["data_dir"] / "files"
    files.rename(away := files.with_name("away"))
    files.touch()
    assert toys.client.post("/v1/files", content=b"x").status_code == 503
    assert toys.client.get("/readyz").json()["detail"] == "Not answering: file store."
    stream = toys.stream()
    job = toys.submit("job", stream, hold=True, save="at last")
    eventually(lambda: deployment.log.count("An outage stopped a job") > 2)
    files.unlink()
    away.rename(files)
    toys.await_note("job", "started")

    name = deployment.settings["database_url"].rpartition("/")[2]
    outages = deployment.log.count("An outage stopped a job")
    postgres.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    postgres.execute(
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    assert toys.get(job)["status"] == 503
    assert toys.client.get("/readyz").json()["detail"] == "Not answering: database."
    assert toys.client.get("/healthz").status_code == 200
    toys.release()
    eventually(lambda: deployment.log.count("An outage stopped a job") > outages)
    postgres.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert toys.finish(job)["status"] == "succeeded"
    assert toys.applied(stream) == ["job"]
