"""Tiny systems that between them use every method and option, and made-up rows for them."""

import random

SIZE, STEPS = 6, 8
_PRIOR = {"mean": [1, 2, 3, 2, 1, 0], "variance": 0.5}
_DIRECT = {"kind": "direct", "variance": 0.4}
_NEAR = {"kind": "exponential", "length": 1}
_COMMON = {"prior": _PRIOR, "model_error": {"variance": 0.02}, "sensors": [_DIRECT], "seed": 3}
_MATRIX = [[{0: 0.9, 1: 0.1}.get((j - i) % SIZE, 0) for j in range(SIZE)] for i in range(SIZE)]
LINEAR = _COMMON | {"model": {"kind": "linear", "matrix": _MATRIX, "grid": {"kind": "ring"}}}
RING = _COMMON | {"model": {"kind": "lorenz96", "size": SIZE, "dt": 0.02}}
ADVECTION = _COMMON | {"model": {"kind": "advection", "size": SIZE, "dx": 1}}

_MEMBERS, _WINDOW = {"members": 8}, {"window": 2}
_LOCAL = {"localization": {"radius": 2.5}}
FILTERS = {
    "kf": {"kind": "kf"},
    "enkf": {"kind": "enkf"} | _MEMBERS,
    "enkf-local": {"kind": "enkf", "localization": {"radius": 3, "taper": "gaussian"}} | _MEMBERS,
    "etkf": {"kind": "etkf"} | _MEMBERS,
    "letkf": {"kind": "letkf"} | _MEMBERS | _LOCAL,
}
_4DVAR = {"kind": "4dvar"} | _WINDOW
METHODS = FILTERS | {
    "none": {"kind": "none"} | _MEMBERS,
    "ks": {"kind": "ks"} | _WINDOW,
    "enks": {"kind": "enks"} | _MEMBERS | _WINDOW,
    "ienks": {"kind": "ienks", "iterations": 3} | _MEMBERS | _WINDOW,
    "3dvar": {"kind": "3dvar"},
    "3dvar-carried": {"kind": "3dvar", "background": {"kind": "carried"}},
    "4dvar": _4DVAR,
    "4dvar-weak": _4DVAR | {"constraint": "weak"},
}

INFLATIONS = {
    "factor": {"factor": 1.1},
    "rtpp": {"rtpp": 0.4},
    "rtps": {"rtps": 0.6},
    "adaptive": {"adaptive": True, "factor": 1.1},
    "additive": {"additive_relative": 0.1},
    "all": {"rtpp": 0.2, "rtps": 0.3, "adaptive": True, "additive_relative": 0.1},
}
_ENSEMBLES = ["enkf", "enkf-local", "etkf", "letkf", "enks", "ienks"]
_VARIATIONAL = ["3dvar", "4dvar", "4dvar-weak"]
_FIXED = {"kind": "fixed", "variance": 0.3, "correlation": _NEAR}
_CLIMATE = {"kind": "climatological", "steps": 40, "spin_up": 5, "factor": 0.1}
# By name: the methods that take it, and the options that it gives them.
_OPTIONS = {
    **{f"inflation-{n}": (_ENSEMBLES, {"inflation": each}) for n, each in INFLATIONS.items()},
    "inflation-kalman": (["kf", "ks"], {"inflation": {"factor": 1.1}}),
    "rotate": (_ENSEMBLES, {"rotate": True}),
    "many-members": (_ENSEMBLES, {"members": 150}),
    "few-members": (_ENSEMBLES, {"members": 4}),
    "no-members": (["none"], {"members": None}),
    "square-root": (["enks", "ienks"], {"update": "square_root"}),
    "local-smoother": (["enks"], _LOCAL),
    "local-square-root": (["enks"], _LOCAL | {"update": "square_root"}),
    "damped": (["ienks"], {"step_length": 0.6, "step_decay": 0.9}),
    "background-fixed": (_VARIATIONAL, {"background": _FIXED}),
    "background-carried": (_VARIATIONAL, {"background": {"kind": "carried"}}),
    "background-climatological": (_VARIATIONAL, {"background": _CLIMATE}),
    **{
        f"minimizer-{kind}": (_VARIATIONAL, {"minimizer": {"kind": kind}})
        for kind in ("lbfgs", "polak_ribiere", "trust_region", "incremental")
    },
    "inner-loops": (_VARIATIONAL, {"minimizer": {"kind": "incremental", "inner_iterations": 3}}),
    **{
        f"errors-{kind}": (["4dvar"], {"observation_error": kind})
        for kind in ("combined", "combined_diagonal", "estimated", "estimated_full")
    },
    "grow-window": (["4dvar", "4dvar-weak"], {"grow_window": True}),
}


def bias(enters, **options):
    return {"bias": [{"name": "b", "enters": enters, "mean": 0.1} | options]}


_ENTERS = ("tendency", "state", "output", "sensor")
_BASIS = {"basis": [[1, 1, 1, 1, 1, 1], [1, 0, -1, 1, 0, -1]]}
_TREATMENTS = {
    "estimated": {"variance": 0.05},
    "uniform": {"variance": 0.05, "shape": "uniform", "noise_variance": 0.01, "every": "analysis"},
    "basis": {"variance": 0.05, "shape": _BASIS, "persistence": 0.9, "noise_variance": 0.01},
    "periodic": {"variance": 0.05, "shape": "uniform", "period": 5},
    "known": {"variance": 0},
    "known-periodic": {"variance": 0, "period": 5, "persistence": 0.95},
}
_SEPARATE = {
    "separate": {},
    "separate-uniform": {"shape": "uniform", "persistence": 0.9},
    "separate-basis": {"shape": _BASIS},
}
_FADING = {"variance": 0.02, "memory": {"kind": "exponential", "timescale": 2}}
_SWINGING = {"variance": 0.02, "memory": {"kind": "oscillating", "decay": 0.6, "frequency": 0.2}}
_TIMESCALE = {"mean": 2, "variance": 0.2, "transform": "log"}
_SPEED = {"mean": 1.5, "variance": 0.1}
_WALKING = {"mean": 7, "variance": 0.1, "noise_variance": 0.01}
_SENSORS = [
    _DIRECT | {"stride": 2},
    {"kind": "linear", "name": "x1", "weights": {"x0": 0.5, "x1": 0.5}, "variance": 0.3},
    {"kind": "point", "name": "x3", "location": 2.5, "variance": 0.3},
    {"kind": "expression", "name": "x5", "expression": "x5 + 0.1 * x4**2", "variance": 0.3},
]


def _timescale(**how):
    return {"model_error": _FADING, "estimate": {"model_error.memory.timescale": _TIMESCALE | how}}


# By name: the fields that it gives the system. Every method runs with them, or refuses them.
_FIELDS = {
    "plain": {},
    **{
        f"bias-{enters}-{name}": bias(enters, **options)
        for enters in _ENTERS
        for name, options in _TREATMENTS.items()
    },
    **{
        f"bias-{enters}-{name}": bias(enters, separate={"gamma": 0.2}, **options)
        for enters in ("state", "output")
        for name, options in _SEPARATE.items()
    },
    "bias-output-raw": bias("output", variance=0.05, forecast_covariance="raw"),
    "bias-correlated": bias("state", variance=0.05, correlation=_NEAR),
    "bias-some-sensors": bias("sensor", variance=0.05, sensors=["x1", "x4"]),
    "bias-together": {
        "bias": [{"name": enters, "enters": enters, "variance": 0.02} for enters in _ENTERS]
    },
    "parameter": {"estimate": {"forcing": {"mean": 7, "variance": 1}}},
    "parameter-log": {"estimate": {"forcing": _WALKING | {"transform": "log"}}},
    "parameter-logit": {
        "estimate": {"forcing": _WALKING | {"transform": "logit", "lower": 4, "upper": 9}}
    },
    "parameter-advection": ADVECTION | {"estimate": {"speed": _SPEED}},
    "parameter-matrix": LINEAR | {"estimate": {"model.matrix.0.1": {"variance": 0.01}}},
    "memory-exponential": {"model_error": _FADING},
    "memory-oscillating": {"model_error": _SWINGING},
    "memory-augmentation": _timescale(by="augmentation"),
    "memory-bank": _timescale(by="likelihood", nodes=5),
    "error-at-analysis": {"model_error": {"variance": 0.05, "every": "analysis"}},
    "error-correlated": {"model_error": {"variance": 0.02, "correlation": _NEAR}},
    "error-none": {"model_error": None},
    "quality-reject": {"quality_control": {"max_sigma": 2.5, "lower": -0.2}},
    "quality-downweight": {"quality_control": {"max_sigma": 2, "action": "downweight"}},
    "bounds": {"bounds": {"x": {"lower": 0.5, "upper": 3}}},
    "sensors": {"sensors": _SENSORS},
    **{
        f"integrator-{name}": {"model": RING["model"] | {"integrator": name}}
        for name in ("euler", "rk2", "rk45")
    },
}
FEATURES = [*_OPTIONS, *_FIELDS]


def systems(feature):
    """The feature under each method, by name.

    Where a filter has a compiled loop, it runs in it: `kf` on a linear model, the others on the
    ring. Correlated errors of the sensors keep it out, so each also runs `stepwise` with those.
    """
    methods, options = _OPTIONS.get(feature, (METHODS, {}))
    fields = _FIELDS.get(feature, {})
    found = {}
    for name in methods:
        found[name] = system = RING | fields | {"method": METHODS[name] | options}
        if name in ("kf", "ks") and "estimate" not in fields and "model" not in fields:
            found[f"{name}-linear"] = system | {"model": ADVECTION["model"]}
        elif name == "kf" and feature == "memory-bank":
            found[f"{name}-linear"] = system | {"model": LINEAR["model"]}
    for name in ("kf-linear", "enkf", "etkf"):
        if name in found and "sensors" not in fields:
            found[f"{name}-stepwise"] = found[name] | {
                "sensors": [_DIRECT | {"correlation": _NEAR}]
            }
    return found


def noise(seed):
    """Gives a function that draws from -1 to 1, alike on every machine."""
    generator = random.Random(seed)
    return lambda: round(2 * generator.random() - 1, 3)


def rows(system, steps=STEPS):
    """Step 3 has no rows, step 5 has an outlier, and step 7 a missing value."""
    draw, dt = noise(1), system["model"].get("dt", 0.1 if "dx" in system["model"] else 1)
    special = {(5, 2): 7.0, (7, 4): None}
    return [
        {
            "time": round(step * dt, 6),
            "sensor": f"x{i}",
            "value": special.get((step, i), round(mean + 0.1 * step + draw(), 3)),
        }
        for step in range(1, steps + 1)
        if step != 3
        for i, mean in enumerate(_PRIOR["mean"])
    ]


def halves(system):
    """The rows up to step 4, where a window ends, and those after it."""
    every = rows(system)
    return every[: 3 * SIZE], every[3 * SIZE :]
