"""The experiments of Ren (2022): model error that is correlated in time."""

from typing import Any

from service.presets import Body, Preset

TIMESCALE, DECAY, FREQUENCY, LAG1, LAG2 = (
    f"model_error.memory.{name}" for name in ("timescale", "decay", "frequency", "lag1", "lag2")
)
_WINDOW = 20
_TIMESCALES = [0, 1, 2, 5, 10, 20]
_OBSERVATIONS_A_WINDOW = {"truth.observe_every": [20, 4, 1]}

_KS = {"kind": "ks", "window": _WINDOW}
_ENKS = {"kind": "enks", "members": 200, "window": _WINDOW}
_IENKS = _ENKS | {"kind": "ienks", "iterations": 10, "step_length": 0.3}


def exponential(timescale: float) -> Body:
    return {"kind": "exponential", "timescale": timescale}


def oscillating(decay: float, frequency: float) -> Body:
    return {"kind": "oscillating", "decay": decay, "frequency": frequency}


def scalar(true: Body, assumed: Body, windows: int, **truth: Any) -> Body:
    """A twin of x <- 0.8 x + error, with sds of 0.1, 0.1 and 0.01 for B, Q and R."""
    return {
        "model": {"kind": "linear", "variables": ["x"], "matrix": [[0.8]]},
        "prior": {"mean": 0, "variance": 0.01},
        "model_error": {"variance": 0.01, "memory": assumed},
        "sensors": [{"kind": "direct", "variance": 1e-4}],
        "truth": {
            "initial": 0,
            "initial_variance": 0.01,
            "steps": windows * _WINDOW,
            "model_error": {"variance": 0.01, "memory": true},
            **truth,
        },
    }


def _run(name: str, method: Body, by: str, priors: dict[str, Body], **more: Any) -> Body:
    estimate = {path: prior | {"by": by} for path, prior in priors.items()}
    return {"name": name, "method": method, "estimate": estimate, **more}


_TRUE_AGAINST_ASSUMED = {
    "truth.observe_every": [20, 10, 4, 1],
    f"truth.{TIMESCALE}": _TIMESCALES,
    TIMESCALE: _TIMESCALES,
}
# Ren gives no spatial correlation for the ten variables.
_AROUND_A_RING = {"variance": 0.01, "correlation": {"kind": "exponential", "length": 2}}
_REMEMBERED_RING = _AROUND_A_RING | {"memory": exponential(1)}
_TEN = scalar(exponential(1), exponential(1), 50, model_error=_REMEMBERED_RING) | {
    "model": {
        "kind": "linear",
        "matrix": [[0.8 * (row == column) for column in range(10)] for row in range(10)],
        "grid": {"kind": "ring"},
    },
    "model_error": _REMEMBERED_RING,
}

_LOG_TIMESCALE = {TIMESCALE: {"mean": 1, "variance": 0.25, "transform": "log"}}
_ONE_SETTING = scalar(exponential(0.5), exponential(1), 80)
_BOTH = {DECAY: {"mean": 0.3, "variance": 0.04}, FREQUENCY: {"mean": 0.3, "variance": 0.04}}
_LAGS = {LAG1: {"variance": 0.04}, LAG2: {"variance": 0.04}}
_TWO_SETTINGS = scalar(oscillating(0.6, 0.15), oscillating(0.3, 0.3), 80)
_QUADRANTS = {
    "truth.observe_every": [20, 1],
    f"estimate.{DECAY}.mean": [0.4, 0.8],
    f"estimate.{FREQUENCY}.mean": [0.05, 0.25],
}
_WEAK = {"kind": "4dvar", "constraint": "weak", "window": _WINDOW}
_ONE_STEP = {"minimizer": {"kind": "incremental", "outer_loops": 1}}
_SURFACE = {
    DECAY: [tenths / 10 for tenths in range(10)],
    FREQUENCY: [twentieths / 20 for twentieths in range(11)],
}

_TEN_STEPS = _IENKS | {"window": 10}
_LOGISTIC = {
    "model": {"kind": "linear", "matrix": [[0.5]]},
    "prior": {"mean": 0.3, "variance": 0.01},
    "bias": [{"name": "mean_error", "enters": "state", "mean": 0.266, "variance": 0}],
    "model_error": {"variance": 0.16, "memory": oscillating(0.3, 0.3)},
    "sensors": [{"kind": "direct", "variance": 1e-4}],
    "truth": {"model": {"kind": "logistic"}, "initial_variance": 1e-4, "steps": 1600},
    "step_error_lags": 5,
}


def channel(grid: Body, length: float, spin_up: int, method: Body, strides: list[int]) -> Body:
    """A QG twin of five ten-hour windows, observed at their ends. Ren gives no error sizes."""
    correlation = {"kind": "gaussian", "length": length, "between_levels": 0.5}
    error = {"variance": 100**2, "correlation": correlation}
    prior = {TIMESCALE: {"mean": 3, "variance": 1, "lower": 0.1}}
    sensors = [{"kind": "direct", "variance": 30**2}]
    return {
        "model": {"kind": "qg", **grid},
        "prior": {"variance": 300**2, "correlation": correlation},
        "model_error": error | {"memory": exponential(3)},
        "sensors": sensors,
        "truth": {
            "spin_up": spin_up,
            "steps": 50,
            "observe_every": 10,
            "model_error": error | {"memory": exponential(1)},
        },
        "sweep": {"sensors.0.stride": [[stride, stride] for stride in strides]},
        "runs": [
            _run("augmentation", method, "augmentation", prior),
            _run(
                "likelihood",
                {"kind": "etkf", "members": method["members"]},
                "likelihood",
                {TIMESCALE: prior[TIMESCALE] | {"nodes": 7}},
            ),
        ],
    }


def _preset(name: str, summary: str, twin: Body, **fields: Any) -> Preset:
    return Preset(f"ren-{name}", summary, twin | {"name": f"ren-{name}", **fields})


PRESETS = [
    _preset(
        "wrong-memory",
        "Ren (2022), figure 3.5: mse_over_variance of the Kalman smoother over one window, for "
        "each true and assumed timescale, with 1, 2, 5 and 20 observations.",
        scalar(exponential(1), exponential(1), 1),
        method=_KS,
        sweep=_TRUE_AGAINST_ASSUMED,
        replicates=100,
    ),
    _preset(
        "wrong-memory-ten",
        "Ren (2022), figure 3.7: a wrong timescale for ten variables whose errors are correlated "
        "in space, over 50 windows, by an EnKS of 200 members and by the exact smoother.",
        _TEN,
        runs=[{"name": "enks", "method": _ENKS}, {"name": "ks", "method": _KS}],
        sweep=_TRUE_AGAINST_ASSUMED,
    ),
    _preset(
        "timescale",
        "Ren (2022), figures 3.8, 4.4 and 4.6: a timescale of 0.5 estimated from a prior of 1, by "
        "augmentation and by likelihood, with 1, 5 and 20 observations a window.",
        _ONE_SETTING,
        runs=[
            _run("enks", _ENKS, "augmentation", _LOG_TIMESCALE),
            _run("ienks", _IENKS, "augmentation", _LOG_TIMESCALE),
            _run("likelihood", _KS, "likelihood", _LOG_TIMESCALE),
        ],
        sweep=_OBSERVATIONS_A_WINDOW,
    ),
    _preset(
        "iterations",
        "Ren (2022), figure 4.5: a timescale estimated by the IEnKS, against its iterations.",
        _ONE_SETTING,
        runs=[_run("ienks", _IENKS, "augmentation", _LOG_TIMESCALE)],
        sweep={"truth.observe_every": [20, 1], "method.iterations": [1, 2, 5, 10, 20]},
    ),
    _preset(
        "map",
        "Ren (2022), sections 4.2.3 and 4.2.4: one window's joint MAP estimate of state and "
        "timescale, and the extended smoother, which is its first Gauss-Newton step.",
        scalar(exponential(0.5), exponential(1), 1),
        runs=[
            _run("map", _WEAK, "augmentation", _LOG_TIMESCALE),
            _run("extended", _WEAK | _ONE_STEP, "augmentation", _LOG_TIMESCALE),
            _run("likelihood", _KS, "likelihood", _LOG_TIMESCALE),
        ],
        replicates=20,
    ),
    _preset(
        "oscillating",
        "Ren (2022), figures 4.7, 4.10 and 4.11: a decay of 0.6 and a frequency of 0.15, both "
        "estimated from a prior of 0.3.",
        _TWO_SETTINGS,
        runs=[
            _run("enks", _ENKS, "augmentation", _BOTH),
            _run("ienks", _IENKS, "augmentation", _BOTH),
            _run("likelihood", {"kind": "kf"}, "likelihood", _BOTH),
        ],
        sweep=_OBSERVATIONS_A_WINDOW,
    ),
    _preset(
        "quadrants",
        "Ren (2022), figure 4.12: decay and frequency estimated by the IEnKS, from a prior in "
        "each quadrant around the truth.",
        _TWO_SETTINGS,
        runs=[_run("ienks", _IENKS, "augmentation", _BOTH)],
        sweep=_QUADRANTS,
    ),
    _preset(
        "surface",
        "After Ren (2022), figure 4.8: over decay and frequency, the log_likelihood of one window "
        "and the least cost of weak 4D-Var. The cost lacks the likelihood's determinant.",
        scalar(oscillating(0.6, 0.15), oscillating(0.3, 0.3), 1),
        method=_WEAK,
        sweep=_SURFACE,
    ),
    _preset(
        "logistic",
        "Ren (2022), figures 4.13 to 4.15: the logistic map forecast by a damped linear model, "
        "whose error's memory is estimated and diagnosed offline.",
        _LOGISTIC,
        runs=[
            _run("ienks", _TEN_STEPS, "augmentation", _BOTH),
            _run("ienks, correlations", _TEN_STEPS | {"step_decay": 0.98}, "augmentation", _LAGS),
            _run("likelihood", {"kind": "kf"}, "likelihood", _BOTH),
        ],
    ),
    _preset(
        "channel",
        "Ren (2022), figures 5.4 to 5.6, on a channel of 32 by 17 points: a timescale of 1 "
        "estimated from a prior of 3, with every third, second and single point observed.",
        channel({"nx": 32, "ny": 17, "dx": 10_000}, 62_500, 200, _ENKS | {"window": 10}, [3, 2, 1]),
    ),
    _preset(
        "channel-full",
        "Ren (2022), figure 5.4, on the full channel of 257 by 129 points with 500 members and "
        "every third point observed. Both runs are filters, so as to stay within 12 GB.",
        channel({}, 250_000, 2000, {"kind": "etkf", "members": 500}, [3]),
    ),
]
