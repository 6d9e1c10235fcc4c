"""Assimilate a century of Nile flows, forecast ten years, and write a report. It is one command."""

import shlex
import subprocess
import sys
from os.path import relpath
from pathlib import Path

HERE = Path(__file__).parent

spec, record = (relpath(HERE / name) for name in ("nile-stream.json", "nile.csv"))
arguments = ["run", spec, record, "--forecast", "10", "--report", "nile-report.html"]
print(f"$ undrift {shlex.join(arguments)}\n", flush=True)
sys.exit(subprocess.call([Path(sys.executable).with_name("undrift"), *arguments]))
