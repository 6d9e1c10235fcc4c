from concurrent.futures import ThreadPoolExecutor

from tests.support.deployments import alive, kill, run_undrift
from tests.support.playground import Playground
from tests.support.servers import eventually


def test_a_second_serve_on_one_folder_is_refused(embedded_deployment, tmp_path):
    folder = embedded_deployment.settings["data_dir"]
    run = run_undrift("serve", "--port", "0", "--data-dir", folder, cwd=tmp_path)
    assert run.returncode == 1
    assert "Another `undrift serve`" in run.stderr
    assert embedded_deployment.client.get("/readyz").status_code == 200


def test_dead_children_are_restarted_and_a_killed_supervisor_leaves_no_orphan(deploy, tmp_path):
    deployment = deploy()
    toys = Playground(deployment, tmp_path)
    (api,), (broker,) = deployment.running("api"), deployment.running("valkey-server")
    kill([api, broker])
    toys.hold(hold="deaf")
    (busy,) = toys.notes("job", "started")
    family = deployment.family()
    assert busy in [process.pid for process in family]
    deployment.supervisor.kill()
    eventually(lambda: not alive(family))


def test_sigterm_answers_waiters_requeues_jobs_and_stops_everything(deploy, tmp_path):
    # The folder's name is too long for a socket's path, and awkward in a URL.
    deployment = deploy(data_dir=tmp_path / ("é ?%" * 30), max_attempts=1)
    toys = Playground(deployment, tmp_path)
    job = toys.hold()
    family = deployment.family()
    with ThreadPoolExecutor(1) as pool:
        url = f"/toys/jobs?stream={(stream := toys.stream())}&wait=3600"
        waiter = pool.submit(toys.client.post, url, json={})
        eventually(lambda: toys.client.get(f"/v1/jobs?stream={stream}").json()["items"])
        assert deployment.stop() == [0]
        assert waiter.result().status_code == 202
    eventually(lambda: not alive(family))
    assert "Traceback" not in deployment.log
    toys.release()
    deployment.start()
    assert toys.finish(job)["status"] == "succeeded"
