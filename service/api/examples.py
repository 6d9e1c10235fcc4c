"""A body for each operation that takes JSON. Those under a stream suit the example's stream."""

from typing import Any

EXAMPLES: dict[str, dict[str, Any]] = {
    "create_stream": {
        "name": "nile",
        "model": {"kind": "linear", "variables": ["level"]},
        "clock": {"start": 1871},
        "prior": {"mean": 0, "variance": 1e7},
        "model_error": {"variance": 1469.1},
        "sensors": [
            {"kind": "linear", "name": "volume", "weights": {"level": 1}, "variance": 15099}
        ],
        "method": {"kind": "kf"},
    },
    "submit_batch": {
        "observations": [
            {"time": 1871, "sensor": "volume", "value": 1120},
            {"time": 1872, "sensor": "volume", "value": 1160},
            {"time": 1873, "sensor": "volume", "value": 963},
        ]
    },
    "submit_forecast": {"steps": 10, "quantiles": [0.05, 0.95]},
    "submit_reanalysis": {"method": {"kind": "ks"}},
    "submit_hindcast": {"leads": [1, 2]},
    "submit_tuning": {"fit": ["model_error.variance", "sensors.0.variance"]},
    "submit_improvement": {"lead": 1, "seconds": 60},
    "submit_analysis": {
        "forecast": [[1.0, 2.0, 0.5], [1.5, 2.5, 0.0], [0.5, 1.0, 1.0], [1.0, 2.5, 0.5]],
        "observations": [{"index": 0, "value": 1.4, "variance": 0.1}],
        "method": {"kind": "etkf"},
    },
    "submit_experiment": {
        "model": {"kind": "lorenz63"},
        "truth": {"steps": 500, "observe_every": 25},
        "prior": {"variance": 2},
        "sensors": [{"kind": "direct", "variance": 2}],
        "method": {"kind": "etkf", "members": 10},
        "sweep": {"method.inflation.factor": [1.0, 1.1]},
    },
}
