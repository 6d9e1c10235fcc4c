"""kill -9 in the middle of real batches."""

import pytest

from tests.support.api import Stream, nonzero, result_of, row
from tests.support.servers import eventually

# Long gaps between observations make a batch last some seconds.
RING = {
    "model": {"kind": "lorenz96"},
    "prior": {"mean": 8, "variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "enkf", "members": 40},
}
BATCHES = [[row(4000 * (10 * b + i), "x0", i) for i in range(1, 11)] for b in range(2)]


@pytest.mark.parametrize("setup", ["embedded", "production"])
def test_every_accepted_batch_is_assimilated_exactly_once(deploy, setup):
    deployment = deploy(setup)
    client = deployment.client
    calm, shaken = Stream(client, RING), Stream(client, RING)
    jobs = [shaken.post(batch, wait=0).headers["location"] for batch in BATCHES]

    def catch_running(job):
        eventually(lambda: client.get(job).json()["status"] != "queued", seconds=120)
        assert client.get(job).json()["status"] == "running"

    catch_running(jobs[0])
    deployment.kill_worker()
    catch_running(jobs[1])
    deployment.kill()
    deployment.start()

    for job in jobs:
        assert nonzero(result_of(client.get(f"{job}?wait=140"))["counts"]) == {"assimilated": 10}
    for batch in BATCHES:
        calm.send(batch)
    assert shaken.get("state") == calm.get("state")
    assert shaken.get("diagnostics") == calm.get("diagnostics")
