import math
from itertools import pairwise

import numpy as np
import pytest

from service.api.examples import EXAMPLES
from service.streams.archive import Archive
from service.streams.pruning import spare_checkpoints
from tests.support.api import WALK, Stream, refusal, row


@pytest.mark.parametrize("keep", [1, 3, 100])
def test_old_checkpoints_are_few_and_no_replay_more_than_doubles(keep):
    every = np.random.default_rng(keep).integers(1, 5, 3000).cumsum().tolist()
    held = []
    for cycle in every:
        held.append(cycle)
        spare = spare_checkpoints(held, keep)
        held = [each for each in held if each not in spare]
    assert held[-keep:] == every[-keep:]
    assert len(held) < keep + 2 * math.log2(every[-1])
    for start, end in pairwise([0, *held]):
        if any(start < dropped < end for dropped in every):
            assert every[-1] - start <= 2 * (every[-1] - end)


def test_a_thinned_stream_takes_late_rows_and_retractions_as_a_whole_one_does(local):
    spec = WALK | {"method": {"kind": "enkf", "members": 5}}

    def story(service):
        stream, seen = Stream(service.client, spec), []
        times = [-2, *range(2, 26, 2)]
        jobs = [service.finish(stream.post([row(t, "a", t % 7)], wait=0))["id"] for t in times]
        checkpoints = len(Archive(service.store, stream.id).checkpoint_cycles())

        def note(answer):
            job = service.finish(answer)
            assert job["status"] == "succeeded", job["error"]
            counts = job["result"].get("counts"), stream.get("diagnostics")["counts"]
            seen.append((job["result"].get("mean"), counts, stream.get("history")))

        for job_id in jobs[:-5:-1]:
            note(service.client.delete(f"{stream.url}/batches/{job_id}"))
            note(service.client.post(f"{stream.url}/forecasts", json={"steps": 1}))
        for time in (13, 5, 8, 1, -1):
            note(stream.post([row(time, "a", 9)], wait=0))
        note(service.client.delete(f"{stream.url}/batches/{jobs[3]}"))
        return checkpoints, seen

    (many, whole), (few, thinned) = story(local()), story(local(keep_checkpoints=1))
    assert few < 8 < many
    assert thinned == whole


def test_an_external_stream_cannot_retract_past_its_oldest_checkpoint(local):
    service = local(keep_checkpoints=2)
    stream = Stream(service.client, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    batch = {name: EXAMPLES["submit_analysis"][name] for name in ("forecast", "observations")}
    jobs = [service.finish(stream.post(batch | {"time": t}, wait=0))["id"] for t in (1, 2, 3)]
    last, earlier = (f"{stream.url}/batches/{job_id}" for job_id in jobs[:0:-1])
    assert service.finish(service.client.delete(last))["result"]["time"] == 2
    assert "UNDRIFT_KEEP_CHECKPOINTS" in refusal(service.client.delete(earlier), 409)
