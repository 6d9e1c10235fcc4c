"""A state or a bias that lies on a plane or a sphere, thinned to what a map can show."""

import math

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.geometry.layout import Field
from da_engine.geometry.space import Sphere
from da_engine.plan import Plan
from da_engine.results.sketches import Plotted, Trace, evenly

_FIELDS, _POINTS = 2, 10_000
_FEWEST_POINTS = 9


def map_traces(plan: Plan, name: str, columns: Plotted) -> list[Trace]:
    """Traces of the kind `map`, of the first level of the first fields; none if there is no map.

    `columns` are vectors of the estimate called `name`, or of the state if that is empty. A trace
    has them at the points that it keeps, with `x`, `y`, `on_sphere` and the number of `levels`.
    """
    per_variable = [b.name for b in plan.biases if b.is_field]
    if name not in ("", *per_variable) or len(columns["mean"]) != plan.n:
        return []
    traces, on_sphere = [], isinstance(plan.layout.space, Sphere)
    for field in plan.layout.fields[:_FIELDS]:
        if field.points.shape[1] != 2 or len(points := _kept_points(field)) < _FEWEST_POINTS:
            continue
        table = {key: values[field.variables[0, points]] for key, values in columns.items()}
        first, second = field.points[points].T
        table["x"], table["y"] = (second, first) if on_sphere else (first, second)
        table |= {"on_sphere": np.array(on_sphere), "levels": np.array(len(field.variables))}
        traces.append(Trace("map", f"{name} on {field.name}" if name else field.name, table))
    return traces


def _kept_points(field: Field) -> Ints:
    """Choose the points to draw, without land. A mesh keeps whole rows and columns."""
    count = len(field.points)
    if field.mesh and len(field.mesh) == 2:
        stride = math.ceil(math.sqrt(count / _POINTS))
        points = np.arange(count).reshape(field.mesh)[::stride, ::stride].ravel()
    else:
        points = evenly(count, _POINTS)
    return np.asarray(points[field.variables[0, points] >= 0])
