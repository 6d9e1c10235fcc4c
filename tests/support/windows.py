"""Ways into the parts of a variational analysis."""

import numpy as np

from da_engine.methods.record import Record
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.workflows.cycling import resume
from tests.support.engine import plan_of

LYNX_HARE = {
    "model": {
        "kind": "equations",
        "dt": 0.01,
        "tendencies": {
            "hare": "(alpha - beta * lynx) * hare",
            "lynx": "(delta * hare - gamma) * lynx",
        },
        "parameters": {"alpha": 0.6, "beta": 0.03, "gamma": 0.7, "delta": 0.02},
    },
    "clock": {"start": 1900},
    "prior": {"mean": [30, 4], "variance": [400, 16]},
    "sensors": [{"kind": "direct", "variance": 0.0625, "transform": "log"}],
    "estimate": {
        name: {"variance": 1, "transform": "log"} for name in ("alpha", "beta", "gamma", "delta")
    },
    "method": {"kind": "4dvar", "window": 2000, "grow_window": True},
}


def four(window, **options):
    return {"kind": "4dvar", "window": window, **options}


def admitted(plan, rows):
    return admit(plan, [Observation(**row) for row in rows], 0.0)


def posed(system, rows):
    """The method, and the problem of its first window, which must hold all the rows."""
    plan = plan_of(system)
    method, rows = resume(plan), admitted(plan, rows)
    rows = rows[rows.canonical_order()]
    record = Record(np.zeros(len(rows), dtype=np.int8), (), lambda step: None)
    cycle = list(by_step(method.system, rows, np.arange(len(rows))))
    return method, method.pose(method.open(cycle, record), record)


def everywhere(values, times):
    """Rows for x0, x1, ... from a table of times by variables."""
    return [
        {"time": time, "sensor": f"x{i}", "value": value}
        for time, row in zip(times, values, strict=True)
        for i, value in enumerate(row)
    ]
