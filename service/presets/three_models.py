"""Three models of bias (after Baek et al. 2006), and a blind filter, against four Lorenz-96 truths.

Type I adds a sine to the tendency, type II shifts the attractor by one, and type III does both.
The study integrates adaptively. Truth and model share RK4 here, because an adaptive step crawls
through the many runs that diverge.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from service.presets import Preset

_SINE = [1.6 * math.sin(2 * math.pi * i / 40) for i in range(40)]
_ZETA = {"enters": "tendency", "value": _SINE}
_XI = {"enters": "output", "value": [-value for value in _SINE]}

_B = {"name": "b", "enters": "state", "variance": 0.01}
_C = {"name": "c", "enters": "output", "variance": 1}
_FILTERS = {"blind": [], "model 1": [_B], "model 2": [_C], "model 3": [_B, _C]}
_MU = "method.inflation.additive_relative"


class _Truth(NamedTuple):
    what: str
    bias: list[Any]
    steps: int
    mu: tuple[float, float, float, float]
    """Each filter's inflation where something else is swept: at or near its best with 40 members.
    Model 3 has no best there, and takes a value that works with 120."""


_TRUTHS = {
    "perfect": _Truth("no model error", [], 200, (0.03, 0.7, 0.378, 0.1)),
    "type-1": _Truth("type I error", [_ZETA], 200, (4, 0.7, 4, 0.1)),
    "type-2": _Truth("type II error", [_XI], 400, (4, 4, 0.378, 0.1)),
    "type-3": _Truth("type III error", [_ZETA, _XI], 200, (4, 4, 4, 0.1)),
}


def _presets(key: str, truth: _Truth) -> Iterator[Preset]:
    enkf = {"kind": "enkf", "members": 40}
    runs = [{"name": name, "bias": bias} for name, bias in _FILTERS.items()]
    tuned = [
        run | {"method": enkf | {"inflation": {"additive_relative": mu}}}
        for run, mu in zip(runs, truth.mu, strict=True)
    ]

    def preset(suffix: str, how: str, **fields: Any) -> Preset:
        name = f"three-models-{key}{suffix}"
        summary = f"A blind EnKF and three bias models on Lorenz-96 with {truth.what}, {how}."
        body = {
            "name": name,
            "model": {"kind": "lorenz96", "size": 40, "dt": 0.05},
            "prior": {"variance": 1},
            "sensors": [{"kind": "direct", "variance": 0.0081}],
            "truth": {
                "initial_variance": 1,
                "spin_up": 500,
                "steps": truth.steps,
                "bias": truth.bias,
            },
            "burn_in": truth.steps // 2,
        }
        return Preset(name, summary, body | fields)

    yield preset(
        "",
        "localised, over a range of inflation factors",
        method=enkf | {"localization": {"taper": "gaussian", "radius": 12}},
        runs=runs,
        sweep={"method.inflation.factor": [1.02, 1.2, 2, 4]},
    )
    yield preset(
        "-inflation",
        "not localised, over a range of additive inflation",
        method=enkf,
        runs=runs,
        sweep={_MU: [0.01, 0.03, 0.1, 0.2, 0.378, 0.7, 1.5, 4]},
    )
    yield preset(
        "-members",
        "not localised, over a range of ensemble sizes",
        runs=tuned,
        sweep={"method.members": [20, 40, 80, 120]},
    )
    yield preset(
        "-interval",
        "not localised, observed every 0.05 to 0.2 units of time",
        runs=tuned,
        sweep={"truth.observe_every": [1, 2, 4]},
    )


PRESETS = [preset for key, truth in _TRUTHS.items() for preset in _presets(key, truth)]
