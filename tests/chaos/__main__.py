"""The full fault run, for `make chaos`."""

import argparse
import logging
import shutil
import sys
from pathlib import Path
from tempfile import mkdtemp

from tests.chaos.clusters import CLUSTERS
from tests.chaos.storm import storm
from tests.chaos.workload import make_feeds, undisturbed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--setups", choices=CLUSTERS, nargs="+", default=list(CLUSTERS))
    parser.add_argument("--streams", type=int, default=20)
    parser.add_argument("--batches", type=int, default=1000)
    options = parser.parse_args()
    logging.getLogger("service.store.broker").disabled = True  # the undisturbed run has none

    scratch, has_failed = Path(mkdtemp(prefix="undrift-chaos-")), False
    print(f"Data and logs are in {scratch}, and stay there if a run fails.", flush=True)
    feeds = make_feeds(options.streams, options.batches)
    expected = undisturbed(feeds, scratch / "undisturbed")
    for setup in options.setups:
        for seed in options.seeds:
            (folder := scratch / f"{setup}-{seed}").mkdir()
            report = storm(setup, seed, feeds, expected, folder)
            has_failed |= bool(report.failures)
            print(f"{setup}, seed {seed}: {'; '.join(report.failures) or 'all streams are equal'}")
            print("  faults:", ", ".join(report.faults))
            print(" ", ", ".join(f"{k}: {n}" for k, n in sorted(report.events.items())), flush=True)
    if has_failed:
        sys.exit(1)
    shutil.rmtree(scratch)


main()
