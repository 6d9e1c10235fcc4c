"""The cache of compiled kernels. Each test needs an interpreter that has compiled nothing."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

COUNT_COMPILED = """
import gc
from numba.core.dispatcher import Dispatcher
from da_engine import run_experiment
from da_engine import warming
from service.presets import presets

def signatures():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(k.__name__, s) for k in kernels if k.stats.cache_path for s in k.signatures}

warming.warm_up()
warm = signatures()
for preset in presets().values():
    body = {name: value for name, value in preset.body.items() if "_lags" not in name}
    if "truth" in body and body["model"]["kind"] not in ("equations", "qg"):
        steps = 2 * body["truth"].get("observe_every", 1)
        short = {"truth": body["truth"] | {"steps": steps, "spin_up": 0}, "sweep": {}}
        short |= {"leads": [1]} if "leads" in body else {}
        run_experiment(body | short | {"replicates": 1, "burn_in": 0, "forecast_steps": 2})
assert len(warm) > 30
assert signatures() == warm, signatures() - warm
"""

NOWHERE_TO_WRITE = """
import tempfile

def refuse(*arguments, **options):
    raise PermissionError("read-only")

# How numba asks whether a folder can be written to. Permissions would not stop root.
tempfile.TemporaryFile = refuse

import numpy as np
from da_engine import warming
from da_engine.numerics import moments
from da_engine.models import kernels, logistic

assert warming.stamp() is None
assert moments.column_means(np.array([[1.0], [3.0]])) == 2
assert kernels.kernels_of(logistic.value, logistic.tangent, logistic.adjoint).value
"""


def run(script):
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.slow
def test_after_warming_no_preset_compiles_anything():
    run(COUNT_COMPILED)


@pytest.mark.slow
def test_the_engine_runs_where_no_folder_can_be_written_to():
    run(NOWHERE_TO_WRITE)
