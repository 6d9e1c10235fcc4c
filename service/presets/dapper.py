"""The standard benchmarks of the ensemble methods, as published with DAPPER."""

from typing import Any

from service.presets import Body, Preset

# The settings are tuned to the edge of divergence, so one replicate says little: take the median.
_REPLICATES = 9

_LORENZ96 = {
    "model": {"kind": "lorenz96", "size": 40, "dt": 0.05, "parameters": {"forcing": 8}},
    "prior": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "truth": {"spin_up": 500, "steps": 2400, "observe_every": 1, "initial_variance": 0.01},
    "burn_in": 400,
}
_LORENZ63 = {
    "model": {"kind": "lorenz63", "dt": 0.01},
    "prior": {"variance": 2},
    "sensors": [{"kind": "direct", "variance": 2}],
    "truth": {"steps": 26_600, "observe_every": 25, "initial_variance": 2},
    "burn_in": 1600,
}


def _benchmark(twin: Body, what: str, published: float, **method: Any) -> Preset:
    name = f"{twin['model']['kind']}-{method['kind']}"
    summary = (
        f"{what}. The published analysis RMSE is {published}; compare it with the median replicate."
    )
    return Preset(name, summary, twin | {"name": name, "method": method, "replicates": _REPLICATES})


PRESETS = [
    _benchmark(
        _LORENZ96,
        "The stochastic EnKF on Lorenz-96, with 40 members",
        0.22,
        kind="enkf",
        members=40,
        inflation={"factor": 1.06},
    ),
    _benchmark(
        _LORENZ96,
        "The ETKF on Lorenz-96, with 24 members and random rotations",
        0.18,
        kind="etkf",
        members=24,
        rotate=True,
        inflation={"factor": 1.013},
    ),
    _benchmark(
        _LORENZ96,
        "The deterministic EnKF on Lorenz-96, with 40 members",
        0.18,
        kind="denkf",
        members=40,
        inflation={"factor": 1.01},
    ),
    _benchmark(
        _LORENZ96,
        "The LETKF on Lorenz-96, with only 7 members",
        0.22,
        kind="letkf",
        members=7,
        inflation={"factor": 1.04},
        localization={"taper": "gaspari_cohn", "radius": 14.56},
    ),
    _benchmark(
        _LORENZ63,
        "The stochastic EnKF on Lorenz-63, observed every 25 steps, with 100 members",
        0.56,
        kind="enkf",
        members=100,
        inflation={"factor": 1.01},
    ),
    _benchmark(
        _LORENZ63,
        "The square-root IEnKS on Lorenz-63, observed every 25 steps, with 10 members",
        0.31,
        kind="ienks",
        update="square_root",
        members=10,
        window=25,
        rotate=True,
        inflation={"factor": 1.02},
    ),
]
