"""Improve a weather model's forecasts for Seoul; or, without that file, for a made-up town.

python examples/demo.py
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

EXAMPLES = Path(__file__).resolve().parent
FILE = "ldaps_seoul.csv"
SECONDS = 90
ABOUT_SEOUL = """\
Seoul: tomorrow's lowest temperature at 25 stations, in °C. "Uncorrected" is the weather model.
The changes are chosen on 2013 and 2014, and tested on 2015 to 2017. For the highest temperature,
see docs/improvements.md.
"""
WHERE_TO_GET_IT = f"""\
The Seoul record is not here, and is not ours to distribute. It is dataset 514 of the UCI Machine
Learning Repository: the bias correction of temperature forecasts, by Cho et al. (2020). Get it from
https://archive.ics.uci.edu/dataset/514, save its CSV file as {FILE}, and run

    UNDRIFT_TEST_DATA=/the/folder/that/holds/it make demo
"""


def find_seoul() -> Path | None:
    folders = os.environ.get("UNDRIFT_TEST_DATA"), EXAMPLES.parent.parent / "shared/data"
    paths = (Path(folder) / FILE for folder in folders if folder)
    return next((path for path in paths if path.is_file()), None)


def make_up(folder: Path) -> tuple[Path, Path]:
    """A spec and a record of forecasts that are too warm under cloud. Wind makes no difference."""
    rng, stations = np.random.default_rng(0), list("ABCDEF")
    own = rng.normal(0, 1, len(stations))
    lines = ["day,station,measured,forecast,cloud,wind"]
    for day in range(1, 201):
        weather, sky, common = rng.normal(25, 3), rng.uniform(0, 0.8), rng.normal(0, 0.7)
        for station, bias in zip(stations, own, strict=True):
            cloud, wind, forecast = sky + rng.uniform(0, 0.2), rng.gamma(4), weather + rng.normal()
            measured = forecast + bias - 3 * (cloud - 0.5) + common + rng.normal(0, 0.7)
            lines.append(f"{day},{station},{measured:.1f},{forecast:.1f},{cloud:.2f},{wind:.1f}")
    columns = {"time": ["day"], "sensor": "station", "value": "measured", "offset": "forecast"}
    spec = {
        "name": "made-up town",
        "model": {"kind": "linear", "variables": stations},
        "prior": {"mean": 0, "variance": 1},
        "model_error": {"variance": 0.01},
        "sensors": [{"kind": "direct", "variance": 2}],
        "table": columns | {"predictors": ["cloud", "wind"]},
        "method": {"kind": "kf"},
    }
    (folder / "made-up.json").write_text(json.dumps(spec))
    (folder / "made-up.csv").write_text("\n".join(lines))
    return folder / "made-up.json", folder / "made-up.csv"


def improve(spec: Path, record: Path, *options: str) -> int:
    """Run `undrift run --improve`, which prints the changes and the test."""
    command = [sys.executable, "-m", "service", "run", str(spec), str(record), *options]
    command += ["--improve", str(SECONDS), "--report", "improvement-report.html"]
    return subprocess.run(command, check=False).returncode


def main() -> int:
    if seoul := find_seoul():
        print(f"\n{ABOUT_SEOUL}", flush=True)
        return improve(EXAMPLES / "seoul-stream.json", seoul, "--test-from", "2015-01-01")
    print(f"\n{WHERE_TO_GET_IT}\nMeanwhile, here is the same job on MADE-UP data.\n", flush=True)
    with TemporaryDirectory() as folder:
        code = improve(*make_up(Path(folder)))
    print("Those figures are for MADE-UP data. See above for how to get Seoul's.")
    return code


if __name__ == "__main__":
    sys.exit(main())
