"""Time the engine beside its peers, and check that the answers agree. Run it as `make bench`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.peers.cases import CASES, Case

ROOT = Path(__file__).parents[2]
_THREADS = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
_LEAST_SECONDS = 1.0
"""In a round, a quick side runs again until it has had this long."""


@contextmanager
def side(python: str, function: str, folder: str, threads: int):
    """A function that runs the side once, and says what that took."""
    command = [python, "-m", "benchmarks.peers.side", *function.split("."), folder]
    environment = os.environ | dict.fromkeys(_THREADS, str(threads)) | {"MPLBACKEND": "agg"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, env=environment, **pipes) as process:

        def run() -> dict[str, float]:
            print(file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                sys.exit(f"{function} failed; its own message is above.")
            return json.loads(reply)

        yield run


def measure(case: Case, inputs: dict, peers: list, options, rounds: int) -> list[tuple]:
    """The best time, the peak memory and the answers, for us and then for each peer.

    The sides take turns, so that a change in the machine's load meets them all.
    """
    functions = [f"with_undrift.{case.ours}", *(peer.function for peer in peers)]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        np.savez(Path(folder) / "inputs.npz", **inputs)
        pythons = [sys.executable, *[options.peers] * len(peers)]
        sides = [
            stack.enter_context(side(python, function, folder, case.threads))
            for python, function in zip(pythons, functions, strict=True)
        ]
        sides[0]()  # loads our kernels from the cache
        taken = [[] for _ in sides]
        for _ in range(rounds):
            for run, runs in zip(sides, taken, strict=True):
                spent = 0.0
                for _ in range(5):
                    runs.append(run())
                    if (spent := spent + runs[-1]["wall"]) > _LEAST_SECONDS:
                        break
        return [
            (
                min(run[options.clock] for run in runs) / inputs.get("cycles", 1),
                runs[-1]["peak"],
                dict(np.load(Path(folder) / f"{function}.npz")),
            )
            for function, runs in zip(functions, taken, strict=True)
        ]


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("us", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def report(case: Case, options) -> bool:
    """Print the case. False if the answers differ."""
    inputs, agreed = case.inputs(), True
    (seconds, peak, ours), *others = measure(case, inputs, case.peers, options, options.rounds)
    each = " a cycle" if "cycles" in inputs else ""
    print(f"{case.title}: {duration(seconds)}{each}, on {case.threads} thread(s)")
    for peer, (their_seconds, _, theirs) in zip(case.peers, others, strict=True):
        ratio = their_seconds / seconds
        line = f"  {peer.title} {duration(their_seconds)}: {ratio:.3g}x"
        if peer.target:
            line += f" ({'reaches' if ratio >= peer.target else 'SHORT OF'} {peer.target:.3g}x)"
        if peer.compare:
            agrees, how = peer.compare(inputs, ours, theirs)
            line, agreed = f"{line}; {'agree' if agrees else 'DIFFER'}: {how}", agreed and agrees
        print(line)
    if "size" in inputs:
        share = peak / (8 * inputs["size"] * inputs["members"])
        verdict = "within" if share <= 1.4 else "OVER"
        print(f"  peak memory of the whole process: {share:.2f}x the ensemble ({verdict} 1.4x)")
    return agreed


def report_growth(case: Case, options) -> None:
    if case.larger:
        inputs = partial(case.inputs, **case.base or {})
        base = measure(case, inputs(), [], options, 1)[0][0]
        print(f"{case.title}, at ten times one size, from {duration(base)} {case.base or ''}")
        for sizes in case.larger:
            seconds = measure(case, inputs(**sizes), [], options, 1)[0][0]
            named = ", ".join(f"{key} = {size:,}" for key, size in sizes.items() if key != "cycles")
            print(f"  {named}: {duration(seconds)}, {seconds / base:.3g} times as long")


def main() -> None:
    known = [*CASES, "growth", "service"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(known)}; all if none is named")
    parser.add_argument("--peers", default=str(ROOT / ".peers/bin/python"), help="their Python")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(known):
        parser.error(f"no case is called {min(unknown)}; choose from {', '.join(known)}")
    wanted = options.cases or known
    cases = [CASES[name] for name in wanted if name in CASES]
    sys.stdout.reconfigure(line_buffering=True)

    kernels = ", ".join(sorted({pool.get("architecture", "?") for pool in threadpool_info()}))
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, BLAS kernels {kernels}")
    agreed = [report(case, options) for case in cases]
    if "growth" in wanted:
        for case in cases or CASES.values():
            report_growth(case, options)
    if "service" in wanted:
        subprocess.run([sys.executable, "-m", "benchmarks.service_cost"], cwd=ROOT, check=True)
    print(f"Load at the end: {os.getloadavg()[0]:.1f}")
    if not all(agreed):
        sys.exit("Some answers differ.")


main()
