"""Learning what the one-scale Lorenz-96 model lacks, from a two-scale truth's slow variables."""

from service.presets import Body, Preset

_LEARNING, _SCORED, _INTERVAL = 2000, 1000, 0.05
"""Cycles, and the time between two."""
_QUARTIC = {
    "name": "learned",
    "enters": "tendency",
    "shape": {"kind": "polynomial", "degree": 4},
    "variance": [9, 9, 1, 0.25, 0.04],
    # Without it, chance correlations with the model's noise use up the coefficients' spread.
    "noise_variance": [9e-5, 9e-5, 1e-5, 2.5e-6, 4e-7],
}
_CONSTANT = {
    "name": "constant",
    "enters": "tendency",
    "shape": "uniform",
    "variance": 9,
    "noise_variance": 9e-5,
}


def _set_up(
    name: str, summary: str, truth: Body, dt: float, lead: float, errors: Body, method: Body
) -> Preset:
    """`errors` has the variance of the sensors, and that of the model's error in each run."""
    every, size = round(_INTERVAL / dt), truth["size"]
    biases = {"no bias": [], "constant bias": [_CONSTANT], "learned quartic": [_QUARTIC]}
    body = {
        "name": name,
        "model": {"kind": "lorenz96", "size": size, "dt": dt, "parameters": truth["parameters"]},
        "prior": {"variance": 1},
        "sensors": [
            {
                "kind": "direct",
                "variables": [f"x{k}" for k in range(size)],
                "variance": errors["sensors"],
            }
        ],
        "method": method,
        "truth": {
            "model": {"kind": "lorenz96_two_scale", "dt": 0.005} | truth,
            "initial_variance": 0.01,
            "spin_up": 200 * every,
            "steps": (_LEARNING + _SCORED) * every,
            "observe_every": every,
        },
        "burn_in": _LEARNING * every,
        "leads": [every, round(lead / dt)],
        "replicates": 3,
        "runs": [
            {"name": run, "bias": bias, "model_error": {"variance": errors[run]}}
            for run, bias in biases.items()
        ],
    }
    return Preset(name, summary, body)


PRESETS = [
    _set_up(
        "two-scale-wilks",
        "The set-up of Wilks (2005): 8 slow variables, each with 32 fast ones that the model "
        "lacks. An ETKF learns their effect as a quartic. Compare the forecasts at lead 20.",
        {"size": 8, "fast": 32, "parameters": {"forcing": 20}},
        dt=0.025,
        lead=0.5,
        errors={"sensors": 0.1, "no bias": 0.1, "constant bias": 0.07, "learned quartic": 0.005},
        method={"kind": "etkf", "members": 60},
    ),
    _set_up(
        "two-scale-lorenz",
        "The set-up of Lorenz (1996): 36 slow variables, each with 10 fast ones that the model "
        "lacks. An LETKF learns their effect as a quartic. Compare the forecasts at lead 20.",
        {"size": 36, "fast": 10, "parameters": {"forcing": 10}},
        dt=0.05,
        lead=1,
        errors={"sensors": 1, "no bias": 0.1, "constant bias": 0.06, "learned quartic": 0.002},
        method={"kind": "letkf", "members": 30, "localization": {"radius": 12}},
    ),
]
