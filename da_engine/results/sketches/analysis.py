"""A bounded sketch of one analysis, for the maps of its report.

| Kind of trace | Columns |
|---|---|
| sheet | x, y (on a plane), forecast, forecast_sd, mean, sd, level: one level of a field. They |
| | are matrices if it is a rectangular mesh. Also on_sphere, has_places, `bias NAME` |
| observed | x, y, innovation, rejected: those that lie in that field |
| innovations | counts, of a histogram; rms, of the innovations and of the residuals |
"""

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.geometry.layout import Field
from da_engine.geometry.space import Sphere
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import is_analysed, is_rejected
from da_engine.results.outcomes import Fits, Track
from da_engine.results.sketches import Plotted, Trace, evenly, peaks
from da_engine.results.sketches.innovations import histogram, standardised

_FIELDS = 4
_CELLS = 20_000
_OBSERVATIONS = 2000


def sketch_analysis(
    plan: Plan, forecast: tuple[Floats, Floats], analysis: Track, rows: Observations, fits: Fits
) -> list[Trace]:
    mean, variance = analysis.mean[-1, : plan.n], analysis.variance[-1, : plan.n]
    moved, sketch = np.append(abs(mean - forecast[0]), 0), []
    shown = _shown_rows(fits)
    biases = [one for one in plan.biases if one.is_field][:2]
    for number, field in enumerate(plan.layout.fields[:_FIELDS]):
        level = int(moved[field.variables].sum(axis=1).argmax())
        variables = field.variables[level]
        # Land counts for less than any sea, so that a coast is not eaten away.
        points, place = _thinned(plan, field, np.where(variables < 0, -1, moved[variables]))
        cells = variables[points]
        columns = {
            "forecast": forecast[0][cells],
            "forecast_sd": np.sqrt(forecast[1][cells]),
            "mean": mean[cells],
            "sd": np.sqrt(variance[cells]),
        }
        for bias in biases:
            columns[f"bias {bias.name}"] = analysis.mean[-1, plan.estimate_slices[bias.name]][cells]
        sheet = {name: np.where(cells < 0, np.nan, values) for name, values in columns.items()}
        sheet["on_sphere"] = np.array(isinstance(plan.layout.space, Sphere))
        sheet["has_places"] = np.array(field.points.shape[1] > 0)
        sheet["level"] = np.array([level, len(field.variables)])
        sketch.append(Trace("sheet", field.name, sheet | place))
        sketch.append(Trace("observed", field.name, _observed(plan, number, rows, fits, shown)))
    used = fits[is_analysed(fits.verdict)]
    if len(used):
        rms = np.sqrt([np.mean(used.innovation**2), np.mean(used.residual**2)])
        counts = histogram(standardised(used))
        sketch.append(Trace("innovations", "", {"counts": counts, "rms": rms}))
    return sketch


def _coordinates(plan: Plan, points: Floats, numbers: Ints) -> Plotted:
    """Give coordinates to draw at: longitude across, or with no space the variable's number."""
    if points.shape[-1] < 2:
        return {"x": points[..., 0] if points.shape[-1] else numbers.astype(float)}
    across, up = (1, 0) if isinstance(plan.layout.space, Sphere) else (0, 1)
    return {"x": points[..., across], "y": points[..., up]}


def _thinned(plan: Plan, field: Field, moved: Floats) -> tuple[Ints, Plotted]:
    """Choose the points that moved the most among their neighbours, and where to draw them."""
    every = np.arange(len(field.points))
    place = _coordinates(plan, field.points, every)
    if "y" not in place:
        order = np.argsort(place["x"], kind="stable")
        kept = order[peaks(place["x"][order], [moved[order]])]
        return kept, {"x": place["x"][kept]}
    if field.mesh and len(field.mesh) == 2 and min(field.mesh) > 1:
        for mesh in (every.reshape(field.mesh), every.reshape(field.mesh).T):
            x, y = place["x"][mesh], place["y"][mesh]
            if (x == x[0]).all() and (y == y[:, :1]).all():
                return _blocks(mesh, x[0], y[:, 0], moved)
    kept = np.flatnonzero(moved >= 0)
    if len(kept) > _CELLS:
        side, box = int(_CELLS**0.5), np.zeros(len(kept), dtype=np.int64)
        for along in (place["x"][kept], place["y"][kept]):
            share = (along - along.min()) / (np.ptp(along) or 1)
            box = box * side + (share * (side - 1)).astype(int)
        largest, holder = np.full(side**2, -1.0), np.full(side**2, -1)
        np.maximum.at(largest, box, moved[kept])
        wins = moved[kept] == largest[box]
        holder[box[wins]] = kept[wins]
        kept = holder[holder >= 0]
    return kept, {name: along[kept] for name, along in place.items()}


def _blocks(mesh: Ints, x: Floats, y: Floats, moved: Floats) -> tuple[Ints, Plotted]:
    down = min(int(np.ceil((mesh.size / _CELLS) ** 0.5)), len(y) // 2)
    across = min(int(np.ceil(mesh.size / _CELLS / down)), len(x) // 2)
    padded = np.pad(mesh, ((0, -len(y) % down), (0, -len(x) % across)), mode="edge")
    tiles = padded.reshape(-1, down, padded.shape[1] // across, across).swapaxes(1, 2)
    blocks = tiles.reshape(*tiles.shape[:2], -1)
    kept = np.take_along_axis(blocks, moved[blocks].argmax(axis=2)[..., None], axis=2)[..., 0]
    middles = {
        name: along[np.minimum(np.arange(0, len(along), width) + width // 2, len(along) - 1)]
        for name, along, width in (("x", x, across), ("y", y, down))
    }
    return kept, middles


def _shown_rows(fits: Fits) -> Ints:
    """Choose an even sample of used and rejected rows, and the furthest from the forecast."""
    used = np.flatnonzero(is_analysed(fits.verdict))
    rejected = np.flatnonzero(is_rejected(fits.verdict))
    few = _OBSERVATIONS // 10
    if len(used) > _OBSERVATIONS:
        furthest = np.argpartition(abs(fits.innovation[used]), -few)[-few:]
        used = used[np.union1d(evenly(len(used), _OBSERVATIONS - few), furthest)]
    return np.append(used, rejected[evenly(len(rejected), 2 * few)])


def _observed(plan: Plan, number: int, rows: Observations, fits: Fits, shown: Ints) -> Plotted:
    rows, fits, field = rows[shown], fits[shown], plan.layout.fields[number]
    anchors = np.full(len(plan.row_names) + 1, -1)
    anchors[: len(plan.sensors)] = plan.sensors.anchors
    variable = np.where(rows.index >= 0, rows.index, anchors[rows.sensor])
    point_of = np.full(plan.n + 1, -1)
    point_of[field.variables] = np.arange(len(field.points))
    point = np.where(variable >= 0, point_of[variable], -1)
    places = np.where((point >= 0)[:, None], field.points[point], rows.location[:, :-1])
    for row, sensor in enumerate(rows.sensor.tolist()):
        if sensor in plan.sensors.positions:
            places[row] = plan.sensors.positions[sensor][:-1]
    has_place = np.isfinite(places).all(axis=1) & (places.shape[1] > 0)
    own = (point >= 0) | (has_place & (variable < 0) & np.isin(rows.field, [number, -1]))
    return _coordinates(plan, places[own], point[own]) | {
        "innovation": fits.innovation[own],
        "rejected": is_rejected(fits.verdict[own]),
    }
