from datetime import timedelta

from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update

from service.store.tables import Job, now
from tests.support.api import WALK, Stream, row


def scrape(service):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    return {
        (sample.name.removeprefix("undrift_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_any_api_process_reports_the_queue_the_durations_and_the_observations(local, setup):
    service, other = local(setup), local(setup)
    stream = Stream(service.client, WALK)
    stream.post([row(1, "a", 1), row(1, "b", None)], wait=0)
    stream.post([row(1, "a", 1), row(2, "a", 2)], wait=0)
    cancelled = stream.post([row(3, "a", 1)], wait=0).headers["location"]
    service.client.post(f"{cancelled}/cancel")
    with service.store.writing() as session:
        earlier = now() - timedelta(seconds=400)
        session.execute(update(Job).where(Job.status == "queued").values(created_at=earlier))
    waiting = scrape(other)
    assert (waiting["jobs", "queued"], waiting["jobs", "running"]) == (2, 0)
    assert 400 <= waiting["oldest_job_seconds", "queued"] < 1000

    service.work()
    done = scrape(other)
    assert done["jobs", "queued"] == done["oldest_job_seconds", "queued"] == 0
    observations = {key[1]: n for key, n in done.items() if key[0] == "observations_total" and n}
    assert observations == {"assimilated": 2, "missing": 1, "duplicate": 1}
    assert done["job_seconds_count", "batch", "succeeded"] == 2
    assert done["job_seconds_count", "batch", "cancelled"] == 1
    assert [done["job_wait_seconds_bucket", "batch", le] for le in ("300.0", "1000.0")] == [1, 3]
    assert 800 <= done["job_wait_seconds_sum", "batch"] < 2000
    assert scrape(service)["request_seconds_count", "submit_batch", "202"] == 3
    assert ("request_seconds_count", "submit_batch", "202") not in done
