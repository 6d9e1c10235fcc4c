from typing import get_args

from da_engine.spec.models import ModelSpec
from tests.support.conformance import conformance

KINDS = {get_args(s.model_fields["kind"].annotation)[0] for s in get_args(get_args(ModelSpec)[0])}
FORCED = {
    "kind": "equations",
    "dt": 0.05,
    "parameters": {"k": 0.8, "m": 1.5},
    "inputs": {"rain": 0.7},
    "tendencies": {"soil": "rain - k * soil**m * (1 + sin(3 * t))", "river": "k * soil / river"},
}
LORENZ63 = {
    "kind": "equations",
    "dt": 0.01,
    "parameters": {"sigma": 10, "rho": 28, "beta": 8 / 3},
    "tendencies": {"x": "sigma * (y - x)", "y": "x * (rho - z) - y", "z": "x * y - beta * z"},
}

# A new kind of model is enrolled here, with its defaults, without anyone's asking. The channel's
# are in metres and seconds, which these disturbances do not suit, so it has cases of its own.
TestDefaults = conformance(
    {kind: {"kind": kind} for kind in sorted(KINDS - {"linear", "equations", "external", "qg"})}
)
TestIntegrators = conformance(
    {name: FORCED | {"integrator": name} for name in ("euler", "rk2", "rk4", "rk45")}
)
TestOthers = conformance(
    {
        "identity": {"kind": "linear", "variables": ["a", "b"]},
        "matrix": {"kind": "linear", "matrix": [[0.9, 0.3, 0], [-0.2, 0.8, 0.1], [0, 0.5, 1]]},
        "linear with inputs": {
            "kind": "linear",
            "matrix": [[0.9, 0.3], [-0.2, 0.8]],
            "inputs": {"rain": 2, "pump": -1},
            "input_matrix": [[1, 0.5], [0, 2]],
        },
        "intermediates": {
            "kind": "equations",
            "parameters": {"a": 0.9},
            "let": {"angle": "atan2(u + 3, a * v + 4)", "twice": "angle * angle + angle"},
            "map": {"u": "u + twice - angle", "v": "v + a * twice"},
        },
        "smallest ring": {"kind": "lorenz96", "size": 4},
        "ring of five": {"kind": "lorenz96", "size": 5, "integrator": "rk2"},
        "typed lorenz63": LORENZ63,
        "typed map": {
            "kind": "equations",
            "parameters": {"a": 0.9},
            "map": {"u": "a * cos(v + t) + u / 2", "v": "tanh(u * v)"},
        },
    }
)
