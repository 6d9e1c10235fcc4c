"""Improvements on the Seoul record, through a private service, with nothing but the defaults.

python -m benchmarks.improve_seoul FILE [max|min ...] [--test-from TIME]
"""

import json
import os
from argparse import ArgumentParser
from contextlib import closing
from pathlib import Path
from time import perf_counter

from da_engine.spec.paths import with_settings
from service.cli.client import Client
from service.cli.private import private_service
from service.reports.improvement_tables import gain, verdict
from service.schemas.requests import StreamSpec

SPEC = Path(__file__).parent.parent / "examples/seoul-stream.json"


def job(client, spec, file, route, body):
    """Make a stream, send it the file, and give the result of one job on it."""
    path = f"/v1/streams/{client.post('/v1/streams', spec)['id']}"
    client.finish(client.post(f"{path}/batches", file), "The batch", False)
    return client.finish(client.post(f"{path}/{route}", body), "The job", False)["result"]


def measure(client, file, which, test_from):
    spec = json.loads(SPEC.read_text())
    spec["table"] |= {"value": f"Next_T{which}", "offset": f"LDAPS_T{which}_lapse"}
    found = job(client, spec, file, "improvements", {"test_from": test_from})
    raw = found["before"]["baselines"]["uncorrected"]["rmse"]
    print(f"T{which}: {verdict(found)} Raw: {raw:.4f}, on {found['before']['count']:,} rows.")
    print(f"  {found['tried']} candidates; out of time: {found['out_of_time']}")
    for change in (each for each in found["changes"] if each["accepted"] or each["gain"] > 0.02):
        print(f"  {change['accepted']} {gain(change)} p {change['p_value']:.3f} {change['words']}")
        if change["set"]:
            bolder = with_settings(StreamSpec, found["spec"], change["set"])
            body = {"leads": [1], "from": found["test_from"]}
            spec = bolder.model_dump(mode="json", exclude_unset=True)
            (lead,) = job(client, spec, file, "hindcasts", body)["leads"]
            print(f"    Made anyway, it gives an RMSE of {lead['rmse']:.4f}.")


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("file", type=Path)
    parser.add_argument("which", nargs="*", default=["max", "min"])
    parser.add_argument("--test-from", help="such as 2015-01-01T00:00:00Z")
    arguments, start = parser.parse_args(), perf_counter()
    with private_service(one_worker=True) as url, closing(Client(url, 3, True)) as client:
        for which in arguments.which:
            began = perf_counter()
            measure(client, arguments.file, which, arguments.test_from)
            print(f"  {perf_counter() - began:.0f} s", flush=True)
    print(f"In all: {sum(os.times()[:4]):.0f} s of CPU in {perf_counter() - start:.0f} s")
