"""One fault run: clients send their feeds while the service is harmed."""

import random
import re
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field

import httpx

from tests.chaos.clusters import CLUSTERS, PATIENCE_SECONDS
from tests.chaos.workload import outcome_of
from tests.support.api import Stream


@dataclass
class Report:
    faults: list[str] = field(default_factory=list)
    events: Counter = field(default_factory=Counter)
    """How often a fault was felt."""
    failures: list[str] = field(default_factory=list)


class Clients:
    """One for each stream. They are let through their feeds a share at a time."""

    def __init__(self, cluster, seed, report):
        self._cluster, self._seed, self._report = cluster, seed, report
        self._lock = threading.Lock()
        self.share, self.given_up = 0.0, False
        self._sending = set()

    def are_sending(self):
        return bool(self._sending)

    def send(self, number, stream, feed):
        """The id of each batch's job."""
        rng, jobs = random.Random(f"{self._seed} {number}"), []
        for turn, batch in enumerate(feed.batches):
            while turn >= self.share * len(feed.batches) and not self.given_up:
                self._sending.discard(number)
                time.sleep(0.05)
            self._sending.add(number)
            time.sleep(rng.uniform(0, 1.5))
            jobs.append(self._deliver(rng, stream, f"{number}.{turn}", *batch))
            if rng.random() < 0.1:  # as if the answer had been lost on its way
                assert self._deliver(rng, stream, f"{number}.{turn}", *batch) == jobs[-1]
                self._count("repeated on purpose")
        self._sending.discard(number)
        return jobs

    def _deliver(self, rng, stream, key, kind, body):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline and not self.given_up:
            try:
                answer = self._cluster.client.post(
                    f"{rng.choice(self._cluster.urls)}{stream.url}/batches",
                    params={"wait": rng.choice([0, 0, 0.5])},
                    headers={"Content-Type": kind, "Idempotency-Key": key},
                    content=body,
                )
            except httpx.TransportError:
                self._count("no answer")
            else:
                if answer.is_success:
                    return answer.json()["id"]
                assert answer.status_code == 503, answer.text
                self._count("503")
            time.sleep(rng.uniform(0.1, 1))
        raise TimeoutError(f"batch {key} was never accepted")

    def _count(self, event):
        with self._lock:
            self._report.events[event] += 1


def storm(setup, seed, feeds, expected, folder, is_short=False):
    rng, report = random.Random(seed), Report()
    with closing(CLUSTERS[setup](folder, rng)) as cluster:
        if is_short:
            cluster.slow_down_batches()
        cluster.mend()
        cluster.make_key()
        cluster.await_ready()
        faults = list(cluster.FAULTS if is_short else 2 * cluster.FAULTS + cluster.MORE_FAULTS)
        rng.shuffle(faults)
        streams = [Stream(cluster.client, feed.spec) for feed in feeds]
        batches_a_fault = sum(len(feed.batches) for feed in feeds) / len(faults)
        clients = Clients(cluster, seed, report)
        with ThreadPoolExecutor(len(feeds)) as pool:
            sending = pool.map(clients.send, range(len(feeds)), streams, feeds)
            try:
                for fault in faults:
                    # Or on a slow machine the faults would be over before most batches ran.
                    cluster.mend_until(lambda: cluster.backlog() <= batches_a_fault)
                    report.faults.append(fault)
                    clients.share = len(report.faults) / len(faults)
                    time.sleep(rng.uniform(0.2, 0.8))
                    cluster.await_work(is_more_to_come=clients.are_sending)
                    getattr(cluster, fault)()
                    cluster.mend()
                    cluster.await_ready()
                acknowledged = list(sending)
            finally:
                clients.given_up = True
        _compare(cluster, streams, acknowledged, expected, report)
    return report


def _compare(cluster, streams, acknowledged, expected, report):
    cluster.mend_until(lambda: not cluster.backlog())
    metrics = cluster.client.get("/metrics").text
    for number, stream in enumerate(streams):
        found = outcome_of(stream, acknowledged[number])
        # Through repr, as 0.0 == -0.0. JSON carries every bit of a double.
        wrong = [part for part in found if repr(found[part]) != repr(expected[number][part])]
        report.failures += [f"stream {number}: its {part} differ" for part in wrong]

    def total(name):
        return round(sum(map(float, re.findall(rf"^undrift_{name}\S* (\S+)", metrics, re.M))))

    report.events["acknowledged"] = sum(map(len, acknowledged))
    report.events["attempts lost"] = total("attempts_lost_total")
    report.events["attempts met an outage"] = cluster.deployment.log.count("An outage stopped")
    if (ended := total("job_seconds_count")) != report.events["acknowledged"]:
        report.failures.append(f"the metrics count {ended} jobs that ended")
