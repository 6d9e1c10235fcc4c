"""A job that reads a stream sees the batches before it, and holds up none after it."""

import pytest
from sqlalchemy import select

from service.store import leases
from service.store.tables import File
from tests.support.api import WALK, Stream, row
from tests.support.servers import eventually
from worker.attempt import Attempt

METHOD = {"kind": "enkf", "members": 5}
JOBS = {
    "forecasts": {"steps": 3},
    "reanalyses": {"method": {"kind": "enks", "members": 5}},
    "tunings": {"fit": ["model_error.variance"]},
}


class Death(BaseException):
    """Ends an attempt without a word to the database."""


def snapshots(service):
    return service.store.rows(select(File.id).where(File.name == "snapshot"))


@pytest.mark.parametrize(
    ("route", "dies"), [("tunings", False), *((route, True) for route in JOBS)]
)
def test_later_jobs_pass_a_reading_job_and_do_not_change_it(local, setup, monkeypatch, route, dies):
    service = local(setup)
    client, stream = service.client, Stream(service.client, WALK, method=METHOD)
    rows = [row(time, "a", time % 7) for time in range(1, 30)]
    first = service.finish(stream.post([*rows, row(30, "a", None)], wait=0))
    undisturbed = service.finish(client.post(f"{stream.url}/{route}", json=JOBS[route]))
    assert undisturbed["status"] == "succeeded", undisturbed["error"]

    reading = client.post(f"{stream.url}/{route}", json=JOBS[route])
    later = [stream.post([row(3, "b", 9)], wait=0)]
    later.append(client.delete(f"{stream.url}/batches/{first['id']}"))
    progress, statuses = Attempt.progress, []

    def linger(attempt, fraction):
        if attempt.taken and not statuses:
            eventually(lambda: progress(attempt, fraction) or snapshots(service))
            service.work()  # as another worker would
            statuses.extend(client.get(job.headers["location"]).json()["status"] for job in later)
            if dies:
                raise Death
        progress(attempt, fraction)

    monkeypatch.setattr(Attempt, "progress", linger)
    if dies:
        with pytest.raises(Death):
            service.run_one()
        with service.store.writing() as session:
            leases.expire(session)
        leases.sweep(service.store)

    assert service.finish(reading)["result"] == undisturbed["result"]
    assert statuses == ["succeeded", "succeeded"]
    assert len(stream.all("observations")) == 1
    assert not snapshots(service)
