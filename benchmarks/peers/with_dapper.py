"""DAPPER on the truth, observations and first ensemble that our own run has."""

import io
import json
import os
from contextlib import redirect_stdout

with redirect_stdout(io.StringIO()):  # It remarks that it cannot plot.
    import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import numpy as np
from dapper.mods import Lorenz96
from dapper.tools import progressbar
from dapper.tools.localization import nd_Id_localization
from dapper.tools.randvars import RV
from threadpoolctl import threadpool_limits

dapper.rc.comps["error_only"] = True
progressbar.disable_progbar = True
# Importing DAPPER limits BLAS to one thread.
threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"]))


def twin(experiment, peer, truth, values, start, **_):
    experiment, options = json.loads(experiment), json.loads(peer)
    n, dt, every = truth.shape[1], experiment["model"]["dt"], experiment["truth"]["observe_every"]
    kind, batch = options.pop("kind"), options.pop("batch", 1)
    # Half a step, so that rounding cannot move the last time of the burn-in across the line.
    burn_in = (experiment["burn_in"] + 0.5) * dt
    times = modelling.Chronology(dt, dko=every, K=len(truth) - 1, BurnIn=burn_in)
    dynamics = {"M": n, "model": Lorenz96.step, "linear": Lorenz96.dstep_dx, "noise": 0}
    sensors = modelling.Id_Obs(n) | {"noise": 1}
    if kind == "LETKF":
        sensors["localizer"] = nd_Id_localization((n,), (batch,))
    if kind == "Var4D":
        # Var4D calls its operator with the cycle's number, and then calls the result.
        read = sensors["model"]
        sensors["model"] = lambda x: model.Obs(x) if np.ndim(x) == 0 else read(x)
        first = modelling.GaussRV(mu=start[0], C=1)
    else:
        first = RV(n, func=lambda count: start.copy())
    model = modelling.HiddenMarkovModel(dynamics, sensors, times, first)
    run = getattr(methods, kind)(**options)
    dapper.set_seed(1)
    if kind == "LETKF":
        # Kept from then on, and not a cost of a cycle.
        _ = model.Obs(0).noise.C.sym_sqrt_inv

    def work():
        run.assimilate(model, truth, values, liveplots=False)
        run.stats.average_in_time()
        return {"rmse": run.avrgs.err.rms.a.val, "means": run.stats.mu.a}

    return work


def converging_twin(peer, **inputs):
    """With the tolerance that its manual recommends, in place of ten iterations every time."""
    return twin(peer=json.dumps(json.loads(peer) | {"wtol": 1e-5}), **inputs)
