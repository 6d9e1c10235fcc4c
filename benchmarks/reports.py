"""What a stream's report costs the API: CPU time, memory and bytes. And what a sketch costs a run.

python -m benchmarks.reports [OBSERVATIONS]
"""

import logging
import sys
import time
import tracemalloc
from contextlib import closing
from tempfile import TemporaryDirectory

import numpy as np

from da_engine.workflows.experiment.trials import run_trials
from service.presets import presets
from service.schemas.requests import ExperimentRequest
from tests.support.api import NILE, NILE_CSV
from tests.support.local import Local
from tests.support.pages import fed


def measure(service: Local, label: str, url: str) -> None:
    started = time.process_time()
    page = service.client.get(f"{url}/report").raise_for_status()
    seconds = time.process_time() - started
    tracemalloc.start()
    service.client.get(f"{url}/report", timeout=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{label}: {seconds:.1f} s, {peak / 1e6:.0f} MB, a page of {len(page.text) / 1e6:.2f} MB")


def streams(count: int) -> None:
    values = 30 * np.random.default_rng(0).normal(size=count).cumsum()
    with TemporaryDirectory() as folder:
        service = Local(data_dir=folder, broker_url=f"unix://{folder}/none")
        with closing(service):
            service.client.get(f"{(nile := fed(service, NILE, NILE_CSV))}/report")
            measure(service, "The Nile", nile)
            for each in (1000, 1):
                lines = (f"{1871 + i / each},{value:.1f}" for i, value in enumerate(values))
                spec = NILE | {"method": {"kind": "etkf", "members": 3}} if each > 1 else NILE
                url = fed(service, spec, "\n".join(["year,volume", *lines]).encode())
                measure(service, f"{count:,} observations, {each} a step", url)
            measure(service, f"{count:,} observations, the most plots", crowded(service, count))


def crowded(service: Local, count: int) -> str:
    """Noise in every plot that a stream can have, since noise makes the largest pictures."""
    basis, rng = np.eye(5).tolist(), np.random.default_rng(0)
    bias = {"enters": "state", "variance": 1, "noise_variance": 1, "persistence": 0.5}
    spec = {
        "model": {"kind": "linear", "variables": list("abcde"), "matrix": (np.eye(5) / 2).tolist()},
        "prior": {"mean": 0, "variance": 1},
        "model_error": {"variance": 1},
        "sensors": [{"kind": "direct", "variables": list("abcd"), "variance": 1}],
        "bias": [
            bias | {"name": f"b{number}", "shape": {"basis": basis * copies}}
            for number, copies in enumerate((1, 1, 2, 2))
        ],
        "quality_control": {"upper": 6},
        "table": {"offset": "offset"},
        "method": {"kind": "etkf", "members": 40},
    }
    values = rng.normal(size=(count, 2)) * [3, 1]
    lines = (
        f"{i / 40},{'abcd'[i % 4]},{v:.2f},{o:.2f}" for i, (v, o) in enumerate(values.tolist())
    )
    return fed(service, spec, "\n".join(["time,sensor,value,offset", *lines]).encode())


def sketch(name: str) -> None:
    spec, seconds = ExperimentRequest(**presets()[name].body), {False: [], True: []}
    for is_sketched in (False, True) * 6:
        started = time.process_time()
        list(run_trials(spec, [0], None, sketches={0: []} if is_sketched else {}))
        seconds[is_sketched].append(time.process_time() - started)
    print(f"A sketched trial of {name} takes {min(seconds[True]) / min(seconds[False]):.2f} times")


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # of the broker, which this does without
    sketch("lorenz96-etkf")
    streams(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
