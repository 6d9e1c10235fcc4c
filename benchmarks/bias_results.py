"""The figures of docs/bias-results.md, from the presets. Name sections to run only those.

A cell is the median over the replicates, with their range in brackets. No seed is chosen: every
experiment runs with the default.
"""

import re
import sys
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from da_engine import run_experiment
from da_engine.results.experiment import RunResult
from service.presets import presets

SINE = 1.6 * np.sin(2 * np.pi * np.arange(40) / 40)
FACTOR, MU = "method.inflation.factor", "method.inflation.additive_relative"
TRUTHS = ["perfect", "type-1", "type-2", "type-3"]


def run(preset: str, replicates: int, only: str = "", **fields: Any) -> list[RunResult]:
    body = presets()[preset].body | fields | {"replicates": replicates}
    body["runs"] = [one for one in body["runs"] if only in ("", one["name"])]
    return run_experiment(body).runs


def cell(values: Iterable[float]) -> str:
    low, middle, high = np.quantile(list(values), [0, 0.5, 1], method="nearest")
    return f"{middle:.4g} ({low:.4g} to {high:.4g})"


def errors(result: RunResult) -> list[float]:
    return [replicate.scores.analysis_rmse or np.inf for replicate in result.replicates]


def plazas() -> None:
    for table, replicates in [("1", 21), ("2", 21), ("3", 21), ("4", 21), ("6", 5), ("7", 5)]:
        print(f"\nTable 5.{table}, {replicates} replicates")
        for result in run(f"plazas-5-{table}", replicates):
            label = ", ".join([result.name, *map(str, result.sweep.values())])
            print(f"  {label}: RMSE {cell(errors(result))}")
            for name in sorted(result.estimates.keys() - {"offset"}):
                each = [replicate.estimates[name] for replicate in result.replicates]
                means, sds = ([np.mean(getattr(e, key)) for e in each] for key in ("mean", "sd"))
                print(f"    {name} {cell(means)}, sd {np.median(sds):.2g}")
            messages = [
                finding.message
                for replicate in result.replicates
                for finding in replicate.findings
                if finding.code == "confounded"
            ]
            if table in "67":
                print(f"    confounded in {len(messages)}")
            if table == "6":
                pattern = r"correlation (\S+)\).* = (\S+) ± (\S+)\. "
                r, _, sd = np.array([re.findall(pattern, m)[0] for m in messages], dtype=float).T
                sums = [sum(e.mean[0] for e in x.estimates.values()) for x in result.replicates]
                print(f"    sum {cell(sums)}, sd {np.median(sd):.2g}, correlation {np.median(r)}")
    print("\nThe second half only, noise at each analysis")
    for table, burn_in in [("3", 750), ("4", 150)]:
        result = run(f"plazas-5-{table}", 21, "aware", burn_in=burn_in)[0]
        print(f"  table 5.{table}, aware: RMSE {cell(errors(result))}")


def variants() -> None:
    """Where a result is sensitive to the start or the length of the run."""
    truth = presets()["plazas-5-7"].body["truth"] | {"spin_up": 1000}
    (result,) = run("plazas-5-7", 9, "global", truth=truth)
    print("\nTable 5.7 from a state on the attractor, 9 replicates")
    for name in result.estimates:
        print(f"  {name} {cell(r.estimates[name].mean[0] or np.nan for r in result.replicates)}")
    longer = {"truth": presets()["three-models-type-3"].body["truth"] | {"steps": 400}}
    (result,) = run(
        "three-models-type-3", 9, "model 3", sweep={FACTOR: [1.02]}, burn_in=200, **longer
    )
    print(f"Type 3, matching, over steps 200 to 400, 9 replicates: {cell(errors(result))}")


def study() -> None:
    print("\nLocalised, 9 replicates")
    for number, factor in [(1, 2), (2, 4), (3, 4)]:
        preset = f"three-models-type-{number}"
        (blind,) = run(preset, 9, "blind", sweep={FACTOR: [factor]})
        (aware,) = run(preset, 9, f"model {number}", sweep={FACTOR: [1.02]})
        print(f"  type {number}: blind {cell(errors(blind))}, matching {cell(errors(aware))}")
        for name in aware.estimates:
            true = 0.05 * SINE if name == "b" else -SINE
            misses = np.array([r.estimates[name].mean for r in aware.replicates]) - true
            print(f"    RMS error of {name} {cell(np.sqrt((misses**2).mean(axis=1)))}")
    print("\nNot localised, type 2, 9 replicates")
    preset, sweep = "three-models-type-2-inflation", {MU: [0.1, 0.2, 0.378, 0.7, 1.5]}
    for variance in (1, 0.01):
        for result in run(preset, 9, "model 2", sweep=sweep, prior={"variance": variance}):
            print(f"  model 2, prior {variance}, mu {result.sweep[MU]}: {cell(errors(result))}")
    for truth in TRUTHS[1:]:
        sweep = {MU: [0.1], "method.members": [120]}
        (result,) = run(f"three-models-{truth}-inflation", 9, "model 3", sweep=sweep)
        print(f"  model 3, 120 members, mu 0.1, {truth}: {cell(errors(result))}")


def sweeps() -> None:
    for suffix in ("", "-inflation", "-members", "-interval"):
        for truth in TRUTHS:
            print(f"\nthree-models-{truth}{suffix}, median of 3; * if any replicate diverged")
            rows: dict[str, list[str]] = {}
            for result in run(f"three-models-{truth}{suffix}", 3):
                (value,) = result.sweep.values()
                score = f"{np.median(errors(result)):.3f}{'*' * result.diverged}"
                rows.setdefault(result.name, []).append(f"{value}: {score}")
            for name, row in rows.items():
                print(f"  {name:8}", *row, sep="   ")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (plazas, study, variants, sweeps)}
    for name in sys.argv[1:] or sections:
        start = time.process_time()
        sections[name]()
        print(f"\n{name}: {time.process_time() - start:.0f} s of processor time", flush=True)
