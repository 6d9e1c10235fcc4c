"""What the clients send, and what the streams show afterwards. It is the same for every seed."""

import json
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from tests.support.api import WALK, Stream, row
from tests.support.local import Local

_BIAS = {"name": "drift", "enters": "state", "variance": 0.1}
_SYSTEMS = (
    WALK,
    WALK | {"method": {"kind": "enkf", "members": 10}, "bias": [_BIAS]},
    # So many members put each checkpoint in the file store.
    WALK | {"method": {"kind": "etkf", "members": 17_000}},
    WALK | {"method": {"kind": "etkf", "members": 10, "rotate": True}},
)


@dataclass(frozen=True)
class Feed:
    spec: dict
    batches: list[tuple[str, bytes]]
    """Content type and body."""


def make_feeds(streams, batches):
    return [_feed(number, batches // streams) for number in range(streams)]


def _feed(number, count):
    rng, batches = np.random.default_rng(number), []
    for turn in range(count):
        cells = [(2 * turn + 2, "a"), (2 * turn + 2, "b")]
        if turn > 2 and rng.random() < 0.3:  # late if the time is odd, and else a revision
            cells.append((2 * turn - int(rng.integers(4)), "a"))
        rows = [row(time, sensor, rng.normal()) for time, sensor in cells]
        if rng.random() < 0.5:
            batches.append(("application/json", json.dumps({"observations": rows}).encode()))
        else:
            lines = ["time,sensor,value", *(",".join(map(str, each.values())) for each in rows)]
            batches.append(("text/csv", "\n".join(lines).encode()))
    return Feed(_SYSTEMS[number % len(_SYSTEMS)] | {"seed": number}, batches)


def outcome_of(stream, acknowledged):
    """All that a stream shows, with each job's id replaced by its place among those accepted."""
    places = {job_id: place for place, job_id in enumerate(acknowledged)}
    jobs = stream.client.get("/v1/jobs", params={"stream": stream.id, "limit": 1000}).json()
    return {
        "jobs": [
            (places.get(job["id"]), job["status"], job["error"], job["result"])
            for job in reversed(jobs["items"])
        ],
        "observations": [
            each | {"batch": places.get(each["batch"])} for each in stream.all("observations")
        ],
        "history": stream.all("history"),
        "state": stream.get("state"),
        "diagnostics": stream.get("diagnostics"),
    }


def undisturbed(feeds, folder):
    """The outcome of each feed, from a service of its own that nothing happens to."""
    outcomes = []
    with closing(Local(data_dir=folder, broker_url=f"unix://{folder}/no-broker")) as service:
        for feed in feeds:
            stream, jobs = Stream(service.client, feed.spec), []
            for kind, body in feed.batches:
                url, headers = f"{stream.url}/batches", {"Content-Type": kind}
                jobs.append(service.client.post(url, content=body, headers=headers).json()["id"])
            service.work()
            outcomes.append(outcome_of(stream, jobs))
            assert {status for _, status, _, _ in outcomes[-1]["jobs"]} == {"succeeded"}
    return outcomes
