"""The twin experiments of Plazas (2024), chapter 5, by the number of their table."""

import math
from typing import Any

from service.presets import Body, Preset

# The thesis's taper exp(-(d / 3)^2) is cut off at three times its r = 3.
_LOCAL = {"localization": {"taper": "gaussian", "radius": 9}}
_TIMINGS = ["analysis", "step"]
_OSCILLATOR = {"kind": "oscillator", "dt": 0.01}
_GAUSSIAN_START = {"initial": 0, "initial_variance": 1}
_SINE = [4 * math.sin(2 * math.pi * j / 20) for j in range(20)]


def _lorenz96(dt: float, forcing: float = 8) -> Body:
    return {"kind": "lorenz96", "size": 20, "dt": dt, "parameters": {"forcing": forcing}}


def _enkf(members: int, **options: Any) -> Body:
    return {"kind": "enkf", "members": members, **options}


def _twin(model: Body, P: float, Q: float, R: float, mean: list[float] | None = None) -> Body:
    return {
        "model": model,
        "prior": {"variance": P} | ({"mean": mean} if mean else {}),
        "model_error": {"variance": Q, "every": "analysis"},
        "sensors": [{"kind": "direct", "variance": R}],
    }


def _wrong_by(tendency: float | list[float]) -> list[Body]:
    return [{"name": "offset", "enters": "tendency", "mean": tendency, "variance": 0}]


def _walk(mean: float, sd: float) -> Body:
    return {"mean": mean, "variance": sd**2, "noise_variance": sd**2, "every": "analysis"}


def _blind_and_aware(noise_variance: float) -> list[Body]:
    bias = {"name": "b", "enters": "state", "variance": 0.01, "noise_variance": noise_variance}
    timings = {"model_error.every": _TIMINGS}
    return [
        {"name": "blind", "sweep": timings},
        {"name": "aware", "bias": [bias], "sweep": timings | {"bias.b.every": _TIMINGS}},
    ]


def _forcing_and_bias(enters: str, forcing: float, **variants: Body) -> Body:
    bias = {"name": "b", "enters": enters, "shape": "uniform", "mean": 2, "variance": 4}
    truth = {"steps": 5000, "observe_every": 50, "bias": [{"enters": enters, "value": 1}]}
    return _twin(_lorenz96(0.01, forcing), 0.1, 0.05, 0.5) | {
        "truth": _GAUSSIAN_START | truth,
        "method": _enkf(1000),
        "bias": [bias],
        "estimate": {"forcing": {"mean": forcing + 2, "variance": 4}},
        "runs": [
            {"name": "global"},
            {"name": "localised", "method": _enkf(1000, **_LOCAL)},
            *({"name": name, "bias": [bias | options]} for name, options in variants.items()),
        ],
    }


def _preset(table: str, summary: str, body: Body) -> Preset:
    name = f"plazas-{table.replace('.', '-')}"
    return Preset(name, f"Plazas (2024), table {table}. {summary}", {"name": name} | body)


PRESETS = [
    _preset(
        "5.1",
        "An oscillator from a wrong start: a free run, the EnKF, the EnKF with a biased model, and "
        "the EnKF estimating both parameters, with and without a random walk.",
        _twin(_OSCILLATOR, 0.5, 0.1, 0.3, mean=[math.pi / 2 - 2, 6.5 - 2])
        | {
            "truth": {"initial": [math.pi / 2, 6.5], "steps": 1500, "observe_every": 100},
            "forecast_steps": 500,
            "method": _enkf(40),
            "runs": [
                {"name": "free", "method": {"kind": "none"}},
                {"name": "enkf"},
                {"name": "biased", "bias": _wrong_by(1)},
                {
                    "name": "parameters",
                    "estimate": {"theta1": _walk(-3, 0.7), "theta2": _walk(0.5, 0.7)},
                },
                {
                    "name": "parameters, constant",
                    "estimate": {
                        "theta1": {"mean": -3, "variance": 0.7**2},
                        "theta2": {"mean": 0.5, "variance": 0.7**2},
                    },
                },
            ],
        },
    ),
    _preset(
        "5.2",
        "Lorenz-96: the EnKF, the EnKF with a sine added to its model, and the forcing estimated "
        "from 4 by 30 members, without and with localisation.",
        _twin(_lorenz96(0.05), 0.5, 0.5, 0.3)
        | {
            "truth": _GAUSSIAN_START | {"steps": 300, "observe_every": 20},
            "forecast_steps": 100,
            "method": _enkf(40),
            "runs": [
                {"name": "enkf"},
                {"name": "biased", "bias": _wrong_by(_SINE)},
                *(
                    {"name": name, "method": method, "estimate": {"forcing": _walk(4, 0.5)}}
                    for name, method in {
                        "forcing": _enkf(30),
                        "forcing, localised": _enkf(30, **_LOCAL),
                    }.items()
                ),
            ],
        },
    ),
    _preset(
        "5.3",
        "An oscillator whose truth loses 0.1 at each step: the blind and the coloured-noise EnKF, "
        "with all four timings of the noise.",
        _twin(_OSCILLATOR, 0.1, 0.1, 0.05, mean=[math.pi / 2, 0.5])
        | {
            "truth": {
                "initial": [math.pi / 2, 0.5],
                "steps": 1500,
                "observe_every": 100,
                "bias": [{"enters": "state", "value": -0.1}],
            },
            "method": _enkf(40),
            "runs": _blind_and_aware(1e-6),
        },
    ),
    _preset(
        "5.4",
        "Lorenz-96 whose truth loses 0.2 at each step: the blind and the coloured-noise EnKF, with "
        "all four timings of the noise.",
        _twin(_lorenz96(0.05), 0.1, 0.05, 0.3)
        | {
            "truth": _GAUSSIAN_START
            | {"steps": 300, "observe_every": 10, "bias": [{"enters": "state", "value": -0.2}]},
            "method": _enkf(80, **_LOCAL),
            "runs": _blind_and_aware(1e-4),
        },
    ),
    _preset(
        "5.6",
        "With the set-up of table 5.5: the forcing (7) and a bias with feedback (1), of which only "
        "the sum can be found.",
        _forcing_and_bias("tendency", 7),
    ),
    _preset(
        "5.7",
        "With the set-up of table 5.5: the forcing (8) and a bias without feedback (1), which can "
        "be told apart, with the corrected and the raw forecast covariance.",
        _forcing_and_bias("output", 8, raw={"forecast_covariance": "raw"}),
    ),
]
