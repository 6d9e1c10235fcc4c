"""One side of a case, in a process of its own: `python -m benchmarks.peers.side MODULE NAME DIR`.

The function of that name prepares the case from DIR/inputs.npz and returns the work to be timed.
Each line on standard input runs it once. This file needs only NumPy, so both environments run it.
"""

import json
import resource
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def large_ensemble(members, size):
    """The same on both sides, and too large to hand over in a file."""
    return np.random.default_rng(1).standard_normal((members, size))


def main(module, name, folder):
    replies, sys.stdout = sys.stdout, sys.stderr
    inputs = {
        key: array if array.ndim else array.item()
        for key, array in np.load(Path(folder) / "inputs.npz").items()
    }
    prepare = getattr(import_module(f"benchmarks.peers.{module}"), name)
    for _ in sys.stdin:
        work = prepare(**inputs)
        wall, cpu = time.perf_counter(), time.process_time()
        answers = work()
        took = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
        np.savez(Path(folder) / f"{module}.{name}.npz", **answers)
        del work, answers
        print(json.dumps(took | {"peak": peak_bytes()}), file=replies, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
