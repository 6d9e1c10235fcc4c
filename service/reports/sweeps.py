"""The plots that compare an experiment's points by their scores."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis

from da_engine.core.arrays import Floats
from service.reports import charts
from service.reports.canvas import Plot, drawable, printable
from service.reports.colours import BLUE, COLOURS, INK, RED, SKY
from service.reports.page import Picture
from service.reports.tables import SCORES, best_runs, scored_keys
from service.reports.words import Json, figure, setting

_AGAINST_A_TRUTH = ("analysis_rmse", "initial_rmse", "forecast_rmse")
_AGAINST_OBSERVATIONS = ("log_likelihood", "innovation_rms")
_MARKERS = "os^Dv<>P"
_MOST_TICKS, _MOST_BARS, _HEAT_MAPS = 8, 16, 6


def comparisons(result: Json) -> list[Picture]:
    runs, scored = result["runs"], scored_keys(result)
    keys = [key for key in _AGAINST_A_TRUTH if key in scored]
    keys = keys or [key for key in _AGAINST_OBSERVATIONS if key in scored]
    by_name: dict[str, list[Json]] = {}
    for run in runs:
        by_name.setdefault(run["name"], []).append(run)
    if not keys:
        return []
    pictures, curves = list[Picture](), dict[str, dict[str, list[Json]]]()
    for name, points in list(by_name.items())[: len(COLOURS)]:
        paths = [path for path in points[0]["sweep"] if len(_values(points, path)) > 1]
        if len(paths) == 1:
            curves.setdefault(paths[0], {})[name] = points
        elif paths and len(pictures) < _HEAT_MAPS:
            pictures.append(_heat_map(name, points, paths, keys[0]))
    for path, each in list(curves.items())[:3]:
        pictures += [_curves(path, each, key, list(by_name)) for key in keys[:2]]
    best = best_runs(result)
    if len(best) > 2 or (best and len(best[0]["replicates"]) > 1):
        pictures += [_ranking(best[:_MOST_BARS], key) for key in keys]
    return pictures


def _values(points: Sequence[Json], path: str) -> list[Any]:
    """The distinct values that the points give a path; in order, if they are numbers."""
    values = list({repr(point["sweep"][path]): point["sweep"][path] for point in points}.values())
    return sorted(values) if all(type(value) in (int, float) for value in values) else values


def _scores(points: Sequence[Json], key: str) -> Floats:
    return drawable([point["scores"][key] for point in points])


def path_label(path: str) -> str:
    return path if len(path) <= 30 else f"...{path[-27:]}"


def _name_ticks(axis: Axis, values: list[Any]) -> None:
    places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    labels = [printable(setting(values[place]), 14) for place in places]
    axis.set_ticks(places, labels)


def _curves(path: str, each: dict[str, list[Json]], key: str, names: list[str]) -> Picture:
    plot = Plot(path_label(path), SCORES[key], "half")
    values = _values([point for points in each.values() for point in points], path)
    is_number = all(type(value) in (int, float) for value in values)
    for name, points in each.items():
        points = sorted(points, key=lambda point: values.index(point["sweep"][path]))
        swept = [point["sweep"][path] for point in points]
        x = drawable(swept if is_number else [values.index(value) for value in swept])
        scores, number = _scores(points, key), names.index(name)
        plot.include(scores)
        plot.axes.plot(x, scores, marker=_MARKERS[number], markersize=4, color=COLOURS[number])
        plot.explain("line", COLOURS[number], name)
        if (lost := np.array([point["diverged"] for point in points])).any():
            plot.rejected(x[lost], np.nan_to_num(scores[lost], nan=np.inf), "Diverged")
    plot.axes.set_xmargin(0.04)
    plot.logarithmic_if_wide()
    if not is_number:
        _name_ticks(plot.axes.xaxis, values)
    else:
        plot.logarithmic_if_geometric(drawable(values), "x")
    return plot.picture(f"{SCORES[key]} against {path}")


def _heat_map(name: str, points: list[Json], paths: list[str], key: str) -> Picture:
    across, up = (_values(points, path) for path in paths[:2])
    better = np.fmax if key == "log_likelihood" else np.fmin
    grid = np.full((len(up), len(across)), np.nan)
    diverged, held = np.zeros((2, *grid.shape), dtype=bool)
    for point, score in zip(points, _scores(points, key), strict=True):
        cell = up.index(point["sweep"][paths[1]]), across.index(point["sweep"][paths[0]])
        if point["diverged"]:
            diverged[cell] = True
        else:
            grid[cell], held[cell] = better(grid[cell], score), True
    lost = diverged & ~held
    plot = Plot(path_label(paths[0]), path_label(paths[1]), "half")
    style = charts.shading(grid, False)
    image = plot.axes.imshow(grid, origin="lower", aspect="auto", interpolation="nearest", **style)
    plot.colour_bar(image, SCORES[key])
    _name_ticks(plot.axes.xaxis, across)
    _name_ticks(plot.axes.yaxis, up)
    plot.margins[0] = 0.45 + 0.07 * max(len(printable(setting(value), 14)) for value in up)
    if len(across) <= 6 and len(up) <= 8:
        for row, column in np.argwhere(np.isfinite(grid)).tolist():
            colour = "white" if style["norm"](grid[row, column]) < 0.6 else INK
            text = figure(grid[row, column], 3)
            plot.axes.text(column, row, text, color=colour, ha="center", va="center", fontsize=7.5)
    if lost.any():
        plot.axes.plot(*np.nonzero(lost)[::-1], "x", color=RED, markeredgewidth=1.5)
        plot.explain("cross", RED, "Diverged")
    caption = f"The best over {', '.join(paths[2:])}." if paths[2:] else ""
    return plot.picture(f"{SCORES[key]} of {name}", caption)


def _ranking(runs: list[Json], key: str) -> Picture:
    plot = Plot(SCORES[key], "", "half")
    scores, rows = _scores(runs, key), np.arange(len(runs))
    if key == "log_likelihood":  # which has no natural zero for a bar to start from
        plot.axes.plot(scores, rows, "o", color=BLUE)
    else:
        plot.axes.barh(rows, scores, 0.55, color=SKY)
    for row, run in enumerate(runs):
        if len(each := _scores(run["replicates"][:200], key)) > 1:
            spread = row + np.linspace(-0.2, 0.2, len(each))
            plot.axes.plot(each, spread, ".", color=INK, markersize=3, alpha=0.6, rasterized=True)
            plot.explain("dot", INK, "Replicates")
    plot.axes.set_yticks(rows, names := [printable(run["name"], 22) for run in runs])
    plot.margins[0] = 0.25 + 0.07 * max(map(len, names))
    plot.axes.set(ylim=(len(runs) - 0.3, -0.7), xmargin=0.05)
    plot.axes.grid(False, axis="y")
    caption = "Each run at its best point." if any(run["sweep"] for run in runs) else ""
    return plot.picture(SCORES[key], caption)
