"""The experiments of Howes (2016), chapters 6 to 8, and the usual benchmark of 3D-Var."""

from typing import Any

from service.presets import Body, Preset

_COUPLED = {"kind": "coupled", "dt": 0.01, "integrator": "rk2"}
_TRACER_ERROR = {"variance": 0.01, "correlation": {"kind": "soar", "length": 0.1}}
_ACCURATE = [1.6e-5, 1.6e-5, 6.4e-5, 1e-6, 1e-6]
_DRIFT = {"name": "drift", "enters": "state", "mean": 0.05, "variance": 0}
"""Howes adds 0.05 to the model at each step; a known bias does the same."""


def _run(name: str, window: int, **options: Any) -> Body:
    return {"name": name, "method": {"kind": "4dvar", "window": window, **options}}


def _advection(steps: int, every: int, Q: Body, R: float, stride: int = 1) -> Body:
    return {
        "model": {"kind": "advection", "size": 100, "dx": 0.1, "dt": 0.1},
        "prior": {"variance": 0.04, "correlation": {"kind": "soar", "length": 0.4}},
        "model_error": Q,
        "sensors": [{"kind": "direct", "stride": stride, "variance": R}],
        "truth": {"steps": steps, "observe_every": every, "model_error": Q},
    }


def _combined_on_advection(condition: str, Q: float, R: float) -> Preset:
    runs = [
        _run("given", 8),
        _run("combined", 8, observation_error="combined"),
        _run("diagonal", 8, observation_error="combined_diagonal"),
        _run("estimated", 8, observation_error="estimated"),
        _run("weak", 8, constraint="weak"),
    ]
    return Preset(
        f"howes-advection-{condition.lower()}",
        f"4D-Var with R, with R* and with a weak constraint, on advection with random model error "
        f"(Howes 2016, table 7.2, condition {condition}). Compare initial_rmse.",
        _advection(8, 2, {"variance": Q}, R) | {"runs": runs, "replicates": 100},
    )


def _combined_on_coupled(condition: str, Q: float = 1, B: float = 1, R: float = 1) -> Preset:
    """A preset of table 7.4. The arguments multiply the variances of condition A."""
    error = {"variance": [Q * q for q in (0.02, 0.02, 0.2, 0.01, 0.01)]}
    return Preset(
        f"howes-coupled-{condition.lower()}",
        "4D-Var with R and with a diagonal R*, stated or estimated, on the coupled model with "
        f"random error (Howes 2016, table 7.4, condition {condition}). Compare initial_rmse.",
        {
            "model": _COUPLED,
            "prior": {"variance": [B * b for b in (0.1, 0.3, 3.4, 1.1, 0.52)]},
            "sensors": [
                {"kind": "direct", "variance": [R * r for r in (0.09, 0.09, 0.81, 0.04, 0.04)]}
            ],
            "truth": {"steps": 50, "observe_every": 10, "model_error": error},
            "runs": [
                _run("given", 50),
                _run("diagonal", 50, observation_error="combined_diagonal")
                | {"model_error": error},
                _run("estimated", 50, observation_error="estimated"),
            ],
            "replicates": 100,
        },
    )


def _coupling(window: int, variance: float = 1e-4, R: float = 1, **truth: Any) -> Body:
    """The experiment of chapter 8: the state alone, against it with the coupling parameter."""
    return {
        "model": _COUPLED,
        "prior": {"variance": [0.004, 0.004, 0.004, 0.001, 0.001]},
        "sensors": [{"kind": "direct", "variance": [R * r for r in _ACCURATE]}],
        "truth": {"steps": window, "observe_every": 10, **truth},
        "forecast_steps": 500,
        "runs": [
            _run("state", window),
            _run("coupling", window) | {"estimate": {"alpha": {"variance": variance}}},
        ],
        "replicates": 20,
    }


def _biased(R: float) -> Body:
    body = _coupling(250, R=R) | {"bias": [_DRIFT]}
    learner = _run("bias", 250, grow_window=True) | {"bias": [_DRIFT | {"variance": 0.01}]}
    return body | {"runs": [*body["runs"], learner]}


def _also_grown(body: Body) -> Body:
    """The experiment with each run repeated under `grow_window`, which Howes does not use."""
    grown = [
        run | {"name": f"{run['name']}, grown", "method": run["method"] | {"grow_window": True}}
        for run in body["runs"]
    ]
    return body | {"runs": body["runs"] + grown}


PRESETS = [
    Preset(
        "howes-diagnostics",
        "The four consistency relations of strong and weak 4D-Var, on advection with model error "
        "(Howes 2016, 6.1.1 and 6.2.1). Read windows.consistency.",
        _advection(1, 1, _TRACER_ERROR, 0.04)
        | {"runs": [_run("strong", 1), _run("weak", 1, constraint="weak")], "replicates": 1000},
    ),
    Preset(
        "howes-model-error-check",
        "Whether Q is too small or too large, from every fifth cell (Howes 2016, 6.1.2). The "
        "true variance is 0.01. Read windows.model_error.",
        _advection(1, 1, _TRACER_ERROR, 0.04, stride=5)
        | {
            "runs": [_run("strong", 1)],
            "sweep": {"model_error.variance": [0.005, 0.01, 0.015]},
            "replicates": 2000,
        },
    ),
    _combined_on_advection("A", Q=0.01, R=0.04),
    _combined_on_advection("B", Q=0.01, R=0.0016),
    _combined_on_advection("C", Q=0.04, R=0.04),
    _combined_on_coupled("A"),
    _combined_on_coupled("B", Q=1 / 4),
    _combined_on_coupled("C", Q=4),
    _combined_on_coupled("D", Q=25),
    _combined_on_coupled("E", B=1 / 25, R=25),
    Preset(
        "howes-bias",
        "A biased coupled model, with the coupling parameter or the bias itself estimated (Howes "
        "2016, 8.4). Compare forecast_rmse.",
        _biased(R=1),
    ),
    Preset(
        "howes-bias-poor-observations",
        "A biased coupled model as in howes-bias, with observation errors ten times as large "
        "(Howes 2016, tables 8.1 and 8.2).",
        _biased(R=100),
    ),
    Preset(
        "howes-random-error",
        "The coupling parameter cannot make up for random model error (Howes 2016, 8.5). Compare "
        "forecast_rmse.",
        _coupling(250, model_error={"variance": 5e-4}),
    ),
    Preset(
        "howes-parameter-error",
        "The coupling parameter against errors in sigma and k (Howes 2016, 8.6, condition A). "
        "Compare forecast_rmse.",
        _also_grown(
            _coupling(
                500,
                0.01,
                draw={"sigma": {"variance": (10 / 12) ** 2}, "k": {"variance": (0.1 / 6) ** 2}},
            )
        ),
    ),
    Preset(
        "lorenz96-3dvar",
        "3D-Var on Lorenz-96, with B set to 0.02 times the climatological covariance. The "
        "published analysis RMSE is 0.41.",
        {
            "model": {"kind": "lorenz96", "size": 40, "dt": 0.05},
            "prior": {"variance": 0.1},
            "sensors": [{"kind": "direct", "variance": 1}],
            "method": {"kind": "3dvar", "background": {"kind": "climatological", "factor": 0.02}},
            "truth": {"spin_up": 500, "steps": 2400, "initial_variance": 0.01},
            "burn_in": 400,
        },
    ),
]
