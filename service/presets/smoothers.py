"""The standard benchmark of the iterative smoother, as published with DAPPER."""

from service.presets import Preset

PRESETS = [
    Preset(
        "lorenz63-ienks",
        "The square-root IEnKS on Lorenz-63, observed every 25 steps, with 10 members. The "
        "published analysis RMSE is 0.31; compare it with the median replicate.",
        {
            "name": "lorenz63-ienks",
            "model": {"kind": "lorenz63", "dt": 0.01},
            "prior": {"variance": 2},
            "sensors": [{"kind": "direct", "variance": 2}],
            "truth": {"steps": 26_600, "observe_every": 25, "initial_variance": 2},
            "burn_in": 1600,
            "method": {
                "kind": "ienks",
                "update": "square_root",
                "members": 10,
                "window": 25,
                "rotate": True,
                "inflation": {"factor": 1.02},
            },
            "replicates": 9,
        },
    )
]
