"""kill -9 in the middle of real batches."""

import pytest

from tests.support.api import Stream, nonzero, result_of, row
from tests.support.servers import eventually

# So many values put each checkpoint in the file store.
RING = {
    "model": {"kind": "lorenz96", "size": 1000},
    "prior": {"mean": 8, "variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "enkf", "members": 40},
}
BATCHES = [[row(10 * b + i, "x0", i) for i in range(1, 11)] for b in range(2)]


@pytest.mark.parametrize("setup", ["embedded", pytest.param("production", marks=pytest.mark.long)])
def test_every_accepted_batch_is_assimilated_exactly_once(deploy, setup):
    deployment = deploy(setup, extension="tests.support.stalling")
    client = deployment.client
    calm, shaken = Stream(client, RING), Stream(client, RING)

    def stall(batch, moment):
        (deployment.folder / f"stall-{moment}").touch()
        job = shaken.post(batch, wait=0).headers["location"]
        eventually((deployment.folder / f"stalled-{moment}").exists, seconds=120)
        assert client.get(job).json()["status"] == "running"
        return job

    jobs = [stall(BATCHES[0], "midway")]
    deployment.kill_worker()
    result_of(client.get(f"{jobs[0]}?wait=140"))
    jobs.append(stall(BATCHES[1], "before-commit"))
    deployment.kill()
    deployment.start()

    for job in jobs:
        assert nonzero(result_of(client.get(f"{job}?wait=140"))["counts"]) == {"assimilated": 10}
    for batch in BATCHES:
        calm.send(batch)
    assert shaken.get("state") == calm.get("state")
    assert shaken.get("diagnostics") == calm.get("diagnostics")
