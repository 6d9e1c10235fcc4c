"""Write the data folder that later versions must go on from: python -m tests.upgrade.write_folder

Run it for each release. Once a version is released, its folder must never be written again.
"""

import json
import shutil
import tarfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests.support.api import NILE, NILE_CSV, WALK, Stream, row
from tests.support.local import Local

HERE = Path(__file__).parent
BIAS = {"name": "drift", "enters": "state", "variance": 0.1}
ROWS = [[row(time, "a", time % 3), row(time, "b", -1)] for time in range(1, 8)]
CYCLES = [
    {
        "time": time,
        "forecast": [[time, 2.0], [1.5, 2.5], [0.5, 1.0], [1.0, 3.0]],
        "observations": [{"index": 0, "value": 1.4, "variance": 0.1}],
    }
    for time in range(1, 8)
]
ENSEMBLE, WINDOW = {"members": 6}, {"window": 2}
MEMORY = {"variance": 0.1, "memory": {"kind": "exponential", "timescale": 2}}
# Between them, these keep every kind of array that a checkpoint can hold.
CHANGES = {
    "kf": {},
    "enkf": {"method": {"kind": "enkf"} | ENSEMBLE, "bias": [BIAS]},
    "adaptive": {"method": {"kind": "etkf", "inflation": {"adaptive": True}} | ENSEMBLE},
    "separate": {"bias": [{"name": "drift", "enters": "state", "separate": {"gamma": 0.1}}]},
    "memory": {
        "model_error": MEMORY,
        "estimate": {"model_error.memory.timescale": {"mean": 2, "variance": 0.2}},
    },
    "ks": {"method": {"kind": "ks"} | WINDOW},
    "enks": {"method": {"kind": "enks"} | ENSEMBLE | WINDOW},
    "ienks": {"method": {"kind": "ienks"} | ENSEMBLE | WINDOW},
    "4dvar": {"method": {"kind": "4dvar"} | WINDOW},
    "estimated": {"method": {"kind": "4dvar", "observation_error": "estimated"} | WINDOW},
}
STREAMS = {name: (WALK | fields, ROWS) for name, fields in CHANGES.items()}
STREAMS["external"] = (
    {"model": {"kind": "external"}, "method": {"kind": "etkf"}, "bias": [BIAS]},
    CYCLES,
)
JOBS = {
    "/v1/experiments": WALK | {"truth": {"steps": 5}, "bias": [BIAS]},
    "/v1/analyses": {key: CYCLES[0][key] for key in ("forecast", "observations")}
    | {"method": {"kind": "etkf"}},
    "{nile}/forecasts": {"steps": 2},
    "{nile}/reanalyses": {"method": {"kind": "ks"}},
    "{nile}/tunings": {"fit": ["model_error.variance"]},
}
SENT = 3


def open_folder(folder):
    return closing(Local(data_dir=folder, broker_url=f"unix://{folder}/no-broker"))


def fill(service):
    """Gives what a test needs in order to go on, and what it should then find."""
    key = service.key_for("forecasting")
    client, streams = service.client_with(Authorization=f"Bearer {key}"), {}
    nile = Stream(client, NILE)
    with patch("worker.rewrite._INLINE_BYTES", 0):  # so that some segments are files
        assert service.finish(nile.post(NILE_CSV, wait=0), client)["status"] == "succeeded"
    answers = (client.post(path.format(nile=nile.url), json=body) for path, body in JOBS.items())
    finished = [service.finish(answer, client) for answer in answers]
    assert {job["status"] for job in finished} == {"succeeded"}, finished
    for name, (spec, batches) in STREAMS.items():
        stream = Stream(client, spec)
        jobs = [service.finish(stream.post(batch, wait=0), client) for batch in batches[:SENT]]
        assert {job["status"] for job in jobs} == {"succeeded"}, jobs
        streams[name] = {
            "url": stream.url,
            "spec": spec,
            "batches": batches,
            "state": stream.get("state"),
        }
    for stream in streams.values():
        body = as_body(stream["batches"][SENT])
        client.post(
            f"{stream['url']}/batches", json=body, headers={"Idempotency-Key": stream["url"]}
        )
    return {"key": key, "nile": nile.url, "streams": streams, "jobs": finished}


def as_body(batch):
    return {"observations": batch} if isinstance(batch, list) else batch


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "data")
        with open_folder(folder) as service:
            (folder / "contents.json").write_text(json.dumps(fill(service)))
        with tarfile.open(packed := Path(scratch, "packed"), "w:xz") as archive:
            archive.add(folder, "data", filter=anonymous)
        print(shutil.copy(packed, HERE / f"{version('undrift')}.tar.xz"))


if __name__ == "__main__":
    main()
