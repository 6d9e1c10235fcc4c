"""Short ways into the engine, for tests that look at more than `assimilate` returns."""

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.admission import admit, predictions
from da_engine.plan.horizon import Horizon
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec
from da_engine.workflows.analyse import analyse_forecast
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.forecast import forecast


def plan_of(system, layout=None):
    return Plan(SystemSpec.model_validate(system), layout)


def run(system, rows=()):
    """The method after assimilating `rows`, and its record."""
    plan = plan_of(system)
    method = resume(plan)
    return method, cycle(method, admit(plan, [Observation(**row) for row in rows]))


def outlook(system, rows=(), **request):
    method, spec = run(system, rows)[0], ForecastSpec(**request)
    horizon = Horizon(method.system.plan, spec, method.belief.step)
    return forecast(method, horizon, spec.quantiles, lambda step: None)


def analyse(members, rows, method, layout, **system):
    """One analysis of a copy of `members`."""
    method = method | {"members": len(members)}
    plan = plan_of({"model": {"kind": "external"}, "method": method, **system}, layout)
    rows = [Observation(**row) for row in rows]
    own = predictions(rows, len(members))
    return analyse_forecast(plan, None, np.array(members), admit(plan, rows, 0.0), own)


def walk(**fields):
    """A level that stays where it is, from N(0, 1), read by one sensor of variance 1."""
    return {
        "model": {"kind": "linear", "variables": ["level"]},
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": {"kind": "kf"},
    } | fields
