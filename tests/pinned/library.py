"""The cases that run in this process, through `da_engine`'s public names."""

import da_engine
from tests.pinned.systems import ADVECTION, METHODS, RING, bias, halves, rows, systems

ATTRIBUTES = ["times", "variables", "mean", "sd", "statuses", "innovations", "log_likelihood"]


def documented(result):
    """All that docs/library.md promises of a result, but for its checkpoint."""
    found = {name: getattr(result, name) for name in [*ATTRIBUTES, "findings", "windows"]}
    estimates = {name: {"mean": e.mean, "sd": e.sd} for name, e in result.estimates.items()}
    return found | {"estimates": estimates}


def assimilated(feature):
    return {name: _whole_and_resumed(system) for name, system in systems(feature).items()}


def _whole_and_resumed(system):
    earlier, later = halves(system)
    try:
        checkpoint = da_engine.assimilate(system, earlier).checkpoint
    except da_engine.InputError as error:
        return {"refused": error.field}
    return {
        "whole": documented(da_engine.assimilate(system, earlier + later)),
        "resumed": documented(da_engine.assimilate(system, later, checkpoint)),
    }


_RUNS = [{"name": name, "method": method} for name, method in METHODS.items()]
_TRUTH = {"steps": 12, "observe_every": 2, "initial": RING["prior"]["mean"]}
_TWIN = {"truth": _TRUTH, "runs": _RUNS, "forecast_steps": 3, "burn_in": 2}
_TRUE_BIASES = [
    {"enters": "tendency", "value": 1},
    {"enters": "state", "value": 0.1, "period": 6},
    {"enters": "output", "value": -0.3},
    {"enters": "sensor", "value": [0.5, 0, 0, 0, 0, -0.5]},
]
_FINER = RING["model"] | {"dt": 0.01}
_LARGE = {"model": {"kind": "lorenz96", "size": 1100, "dt": 0.02}, "prior": {"variance": 0.1}}
_DENSE = ("kf", "ks", "3dvar-carried")
_LONG = {"steps": 300, "bias": [{"enters": "state", "value": 0.2}]}
_KALMAN = [{"name": "kf", "method": METHODS["kf"]}]
EXPERIMENTS = {
    "ring": RING | _TWIN | {"replicates": 2},
    "advection": ADVECTION | _TWIN,
    "biased": RING
    | _TWIN
    | bias("output", variance=0.01)
    | {"truth": _TRUTH | {"bias": _TRUE_BIASES}},
    "finer-truth": RING | _TWIN | {"truth": _TRUTH | {"model": _FINER}, "step_error_lags": 2},
    "drawn": RING | _TWIN | {"truth": _TRUTH | {"draw": {"forcing": {"variance": 1}}}},
    "observed": RING | {"runs": _RUNS, "observations": rows(RING), "sweep": {"seed": [1, 2]}},
    "long-gaps": ADVECTION | {"runs": _RUNS[:5], "truth": {"steps": 900, "observe_every": 300}},
    "findings": ADVECTION
    | {"runs": _KALMAN, "truth": _LONG, "sweep": {"sensors.0.variance": [0.01, 0.4, 9]}},
    "blow-up": RING | _TWIN | {"prior": {"mean": [1e9, 0, -1e9, 0, 1e9, 5], "variance": 1}},
    "large": RING
    | _LARGE
    | {"truth": {"steps": 2}, "runs": [run for run in _RUNS if run["name"] not in _DENSE]},
}
