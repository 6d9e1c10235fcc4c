"""Fields in space: those of one analysis, and a state or a bias that lies on a map."""

from typing import Any

import numpy as np
from matplotlib.collections import Collection

from da_engine.core.arrays import Floats
from da_engine.results.sketches import Plotted, Trace
from service.reports import charts
from service.reports.canvas import Plot, drawable
from service.reports.colours import BLUE, GREY, INK, ORANGE, RED
from service.reports.page import Picture, Section
from service.reports.words import figure


def analysis_sections(sketch: list[Trace]) -> list[Section]:
    observed = {trace.name: trace.columns for trace in sketch if trace.kind == "observed"}
    sections = []
    for trace in sketch:
        if trace.kind == "sheet":
            draw = _maps if "y" in trace.columns else _lines
            level, levels = trace.columns["level"].tolist()
            note = f"Level {level + 1} of {levels}, which moved the most." if levels > 1 else ""
            pictures = draw(trace.name, trace.columns, observed[trace.name])
            sections.append(Section(f"Field: {trace.name}", pictures, note))
        elif trace.kind == "innovations":
            before, after = map(figure, trace.columns["rms"].tolist())
            sections[0].note += f" Over all observations, O-B RMS {before} and O-A RMS {after}."
            if (counts := trace.columns["counts"]).sum() >= charts.FEWEST_FOR_A_HISTOGRAM:
                sections[-1].blocks = [*sections[-1].blocks, charts.innovation_histogram(counts)]
    return sections


def _lines(name: str, sheet: Plotted, observed: Plotted) -> list[Picture]:
    x, x_label = sheet["x"], "Position" if sheet["has_places"] else "Variable"
    means, moves = Plot(x_label, name), Plot(x_label, "Analysis - forecast", "half")
    spreads = Plot(x_label, "SD", "half")
    few = {"marker": "o"} if len(x) < 30 else {}
    means.line(x, sheet["forecast"], ORANGE, "Forecast", dashes=(4, 2), **few)
    means.estimate(x, sheet["mean"], sheet["sd"], "Analysis")
    moves.level(0)
    moves.line(x, sheet["mean"] - sheet["forecast"], BLUE, "Increment", **few)
    used = ~observed["rejected"]
    moves.dots(observed["x"][used], observed["innovation"][used], INK, "Observed - forecast")
    moves.rejected(observed["x"][~used], np.nan_to_num(observed["innovation"][~used], nan=-np.inf))
    spreads.line(x, sheet["forecast_sd"], ORANGE, "Forecast", dashes=(4, 2), **few)
    spreads.line(x, sheet["sd"], BLUE, "Analysis", **few)
    spreads.include([0])
    if not sheet["has_places"]:
        for plot in (means, moves, spreads):
            charts.whole_ticks(plot)
    pictures = [means.picture("Forecast and analysis"), moves.picture("Increment")]
    return pictures + ([spreads.picture("Spread")] if np.isfinite(sheet["sd"]).any() else [])


def _maps(name: str, sheet: Plotted, observed: Plotted) -> list[Picture]:
    if sheet["on_sphere"]:
        sheet = sheet | {"x": _unwrapped(sheet["x"])}
        west = (sheet["x"].min() + sheet["x"].max()) / 2 - 180
        observed = observed | {"x": (observed["x"] - west) % 360 + west}
    increment = sheet["mean"] - sheet["forecast"]
    remaining = np.where(sheet["forecast_sd"] > 0, sheet["sd"] / sheet["forecast_sd"], np.nan)
    biases = [key.removeprefix("bias ") for key in sheet if key.startswith("bias ")]
    pictures = []
    for title, label, values, is_signed in (
        ("Increment", "Analysis - forecast", increment, True),
        ("Analysis", name, sheet["mean"], None),
        ("Spread of the analysis", "SD", sheet["sd"], False),
        ("Spread that remains", "Analysis sd / forecast sd", remaining, False),
        *((f"Bias {bias}", bias, sheet[f"bias {bias}"], True) for bias in biases),
    ):
        if np.isfinite(values := drawable(values)).any():
            plot = _map(sheet, values, label, charts.shading(values, is_signed))
            _mark(plot, observed)
            pictures.append(plot.picture(title))
    used = ~observed["rejected"]
    if used.any():
        plot, values = _frame(sheet), drawable(observed["innovation"][used])
        _paint(plot, sheet, np.where(np.isnan(increment), np.nan, 0), cmap="Greys", vmin=0, vmax=1)
        style = charts.shading(values, True)
        style.update(edgecolors=GREY, linewidths=0.4)
        x, y, area = observed["x"][used], observed["y"][used], np.clip(6000 / used.sum(), 5, 45)
        dots = plot.axes.scatter(x, y, area, values, rasterized=True, **style)
        plot.colour_bar(dots, "Observed - forecast")
        pictures.append(plot.picture("Innovations"))
    return pictures


def estimate_maps(trace: Trace) -> list[Picture]:
    """Maps of the estimate and its spread, and of any truth and error, from a `map` trace."""
    name, sheet = trace.name, trace.columns
    mean, sd = drawable(sheet["mean"]), drawable(sheet["sd"])
    truth = drawable(sheet.get("truth", np.full_like(mean, np.nan)))
    if sheet["on_sphere"]:
        sheet = sheet | {"x": _unwrapped(sheet["x"])}
    caption = "At the last analysis."
    if sheet["levels"] > 1:
        caption = f"At the last analysis; the first of {sheet['levels']} levels."
    both = np.append(truth, mean)  # which share one scale, so that they can be compared
    pictures = []
    for title, label, values, style in (
        ("truth", name, truth, charts.shading(both)),
        ("estimate", name, mean, charts.shading(both)),
        ("error", "Estimate - truth", mean - truth, charts.shading(mean - truth, True)),
        ("spread", "SD", sd, charts.shading(sd, False)),
    ):
        if np.isfinite(values).any():
            plot = _map(*_as_mesh(sheet, values), label, style)
            pictures.append(plot.picture(f"{name}: {title}", caption))
    return pictures


def _as_mesh(sheet: Plotted, values: Floats) -> tuple[Plotted, Floats]:
    """A list of points as a matrix, if they fill much of a rectangular mesh."""
    (x, across), (y, up) = (np.unique(sheet[axis], return_inverse=True) for axis in "xy")
    if min(len(x), len(y)) < 2 or len(x) * len(y) > 4 * len(values):
        return sheet, values
    matrix = np.full((len(y), len(x)), np.nan)
    matrix[up, across] = values
    return sheet | {"x": x, "y": y}, matrix


def _unwrapped(longitudes: Floats) -> Floats:
    """The longitudes in the convention that does not jump in the middle of the map."""
    frames = (longitudes, (longitudes + 180) % 360 - 180, longitudes % 360)
    return min(frames, key=lambda frame: round(float(np.ptp(frame)), -1))


def _frame(sheet: Plotted) -> Plot:
    if sheet["on_sphere"]:
        plot = Plot("Longitude (°E)", "Latitude (°N)", "half")
        plot.margins[0] = 0.55
        middle = np.radians(sheet["y"].min() + sheet["y"].max()) / 2
        aspect = 1 / max(np.cos(middle), 0.2)
    else:
        plot, aspect = Plot("x", "y", "half"), 1
    plot.axes.set_facecolor("#d5d9de")  # land
    # True to scale, unless that would leave a sliver.
    if np.ptp(sheet["x"]) / 5 < aspect * np.ptp(sheet["y"]) < 2 * np.ptp(sheet["x"]):
        plot.axes.set_aspect(aspect)
    return plot


def _paint(plot: Plot, sheet: Plotted, values: Floats, **style: Any) -> Collection:
    x, y = sheet["x"], sheet["y"]
    if values.ndim == 2:
        (x, across), (y, up) = (np.unique(along, return_index=True) for along in (x, y))
        values = values[np.ix_(up, across)]
        painted: Collection = plot.axes.pcolormesh(x, y, values, rasterized=True, **style)
    else:
        area = np.clip(60_000 / len(x), 4, 150)
        style |= {"marker": "s", "linewidths": 0, "rasterized": True}
        painted = plot.axes.scatter(x, y, area, values, **style)
        plot.axes.margins(0.03)
    # An observation far off the grid must not shrink the map.
    plot.axes.set(xlim=plot.axes.get_xlim(), ylim=plot.axes.get_ylim())
    return painted


def _map(sheet: Plotted, values: Floats, label: str, shading: dict[str, Any]) -> Plot:
    plot = _frame(sheet)
    plot.colour_bar(_paint(plot, sheet, values, **shading), label)
    return plot


def _mark(plot: Plot, observed: Plotted) -> None:
    x, y, rejected = observed["x"], observed["y"], observed["rejected"]
    if (used := ~rejected).any():
        size = float(np.clip(30 / np.sqrt(used.sum()), 1, 4.5))
        style: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": size / 7}
        plot.axes.plot(x[used], y[used], "o", color=INK, ms=size, rasterized=size < 2, **style)
        plot.explain("dot", INK, "Observation")
    if rejected.any():
        plot.axes.plot(x[rejected], y[rejected], "x", color=RED, markersize=5, markeredgewidth=1.4)
        plot.explain("cross", RED, "Rejected")
