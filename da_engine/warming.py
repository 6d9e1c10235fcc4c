"""Compile every kernel into numba's cache, ahead of any job: `python -m da_engine.warming`.

It runs small problems rather than naming kernels, so what is compiled is what jobs will call.
"""

import hashlib
import sys
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

from da_engine.geometry.layout import Layout
from da_engine.numerics.moments import centre
from da_engine.numerics.neighbours import NeighbourRoot
from da_engine.numerics.roots import SMALL
from da_engine.plan import Plan
from da_engine.plan.admission import admit, predictions
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Correlation
from da_engine.workflows.analyse import analyse_forecast
from da_engine.workflows.assimilate import assimilate, run_experiment

_NEAR = {"radius": 3}
_FILTERS: list[dict[str, Any]] = [
    {"kind": "etkf", "members": 4, "rotate": True, "inflation": {"factor": 1.1}},
    {"kind": "enkf", "members": 4},
    {"kind": "letkf", "members": 4, "localization": _NEAR},
    {"kind": "enkf", "members": 4, "localization": _NEAR},
]
_KALMAN, _ADJOINT = {"kind": "kf"}, {"kind": "4dvar", "window": 2, "minimizer": {"kind": "lbfgs"}}
_OTHERS: list[dict[str, Any]] = [
    _KALMAN,
    _ADJOINT,
    {"kind": "4dvar", "window": 2},
    {"kind": "ks"},
    {"kind": "ienks", "members": 4, "window": 2},
    {"kind": "ienks", "members": 4, "window": 2, "update": "square_root"},
]
_RING = {"kind": "lorenz96", "size": 8}
_BIAS = [{"name": "bias", "enters": "state", "variance": 0.01}]
_FORMULA = [{"kind": "expression", "name": "square", "expression": "x0**2", "variance": 1}]
_LEARNED = [
    {"name": str(number), "enters": enters, "shape": shape, "variance": 0.01}
    for number, (enters, shape) in enumerate(
        [
            ("tendency", {"kind": "polynomial", "degree": 2}),
            ("state", {"kind": "expressions", "expressions": {"x0": ["x1"]}}),
        ]
    )
]

# The commonest come first. Each is a model, its methods, and any other fields.
_TWINS: list[tuple[dict[str, Any], list[dict[str, Any]], dict[str, Any]]] = [
    ({"kind": "linear", "variables": ["a", "b"]}, [_KALMAN], {}),
    (_RING, _FILTERS + _OTHERS, {}),
    (_RING, _FILTERS + _OTHERS, {"bias": _BIAS}),
    *(
        ({"kind": kind}, [_KALMAN], {})
        for kind in ("lorenz63", "coupled", "oscillator", "logistic")
    ),
    *(({"kind": "lorenz96_two_scale", "size": 4, "fast": J}, [_KALMAN], {}) for J in (10, 32)),
    ({"kind": "advection", "size": SMALL + 1}, [_KALMAN], {}),
    (_RING | {"size": 101}, [_ADJOINT | {"minimizer": {"kind": "incremental"}}], {}),
    (_RING | {"integrator": "rk45"}, [_KALMAN], {}),
    ({"kind": "qg", "nx": 8, "ny": 7}, _FILTERS[:1], {}),
    ({"kind": "qg", "nx": 8, "ny": 7}, _FILTERS[:1], {"bias": _BIAS}),
    (_RING, [_KALMAN, _ADJOINT], {"sensors": _FORMULA}),
    (_RING, [_KALMAN, _ADJOINT, *_FILTERS], {"bias": _LEARNED}),
]


def warm_up() -> None:
    for model, methods, fields in _TWINS:
        body = {
            "model": model,
            "prior": {"mean": 0.5, "variance": 0.001},
            "model_error": {"variance": 1e-4},
            "sensors": [{"kind": "direct", "variance": 1}],
            "truth": {"steps": 2, "observe_every": 1},
            "runs": [{"name": str(number), "method": one} for number, one in enumerate(methods)],
        }
        run_experiment(body | fields)
    for method in _FILTERS:
        _analyse(method)
    _regress()
    root = NeighbourRoot(Correlation(kind="soar", length=1), np.arange(100.0)[:, None])
    root.color_adjoint(root.color(np.ones((1, 100))))


def _analyse(method: dict[str, Any]) -> None:
    """With a client's own prediction, which makes the state a view of a wider array."""
    spec = SystemSpec.model_validate({"model": {"kind": "external"}, "method": method})
    plan, forecast = Plan(spec, Layout.ring(8)), np.random.default_rng(0).normal(size=(4, 8))
    rows = [Observation(index=0, predicted=[0, 1, 2, 3], value=1, variance=1)]
    analyse_forecast(plan, None, forecast, admit(plan, rows, 0), predictions(rows, 4))


def _regress() -> None:
    """With enough stations for the covariance to be kept by station."""
    shape = {"kind": "regression", "predictors": ["wind"], "per_sensor": True}
    system = {
        "model": {"kind": "linear", "variables": [f"x{i}" for i in range(SMALL)]},
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "bias": [{"name": "b", "enters": "sensor", "shape": shape, "variance": 1}],
        "model_error": {"variance": 1},
        "method": _KALMAN,
    }
    assimilate(system, [{"time": 1, "sensor": "x0", "value": 1, "predictors": {"wind": 1}}])


def stamp() -> Path | None:
    """A file that exists once this code is compiled for this processor. None without a cache."""
    folder = cast(Any, centre).stats.cache_path
    if folder is None:
        return None
    sources = [path.stat() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    host = sys.version, numba.__version__, get_host_cpu_name(), get_host_cpu_features().flatten()
    facts = repr([*host, *((source.st_mtime_ns, source.st_size) for source in sources)])
    return Path(folder) / f"warm.{hashlib.sha256(facts.encode()).hexdigest()[:16]}"


def main() -> None:
    if (path := stamp()) is None:
        print("No folder can hold compiled code; set NUMBA_CACHE_DIR to one.", file=sys.stderr)
    elif not path.exists():
        warm_up()
        path.touch()


if __name__ == "__main__":
    main()
