"""The plots of an experiment's sketched trials."""

from itertools import combinations

import numpy as np

from da_engine.results.sketches import Plotted, Trace
from service.reports import charts
from service.reports.canvas import Plot, drawable
from service.reports.colours import BLUE, COLOURS, GREY, INK, ORANGE, RED, SKY
from service.reports.maps import estimate_maps
from service.reports.page import Picture, Size
from service.reports.words import Json

_PAIRS = 4


def _of_kind(sketch: list[Trace], kind: str) -> list[tuple[str, Plotted]]:
    return [(trace.name, trace.columns) for trace in sketch if trace.kind == kind]


def errors_compared(sketches: dict[str, list[Trace]], marks: dict[str, int]) -> list[Picture]:
    plot, drawn = Plot("Step", "RMSE"), 0
    for (label, sketch), colour in zip(sketches.items(), COLOURS, strict=False):
        for _, curves in _of_kind(sketch, "error"):
            if "error" in curves:
                plot.line(curves["x"], curves["error"], colour, label)
            else:
                plot.axes.set_ylabel("Innovation RMS")
                plot.line(curves["x"], curves["innovation"], colour, label)
            drawn += 1
    _mark_steps(plot, marks)
    plot.logarithmic_if_wide()
    return [plot.picture("Error through time", "Of the first replicate.")] if drawn > 1 else []


def trial_pictures(
    sketch: list[Trace], marks: dict[str, int], most_variables: int
) -> list[Picture]:
    """All the plots of one trial. `marks` are steps to draw a rule at."""
    ranks = [_ranks(*trace) for trace in _of_kind(sketch, "ranks")]
    size: Size = "half" if ranks else "wide"
    pictures = [_error(curves, marks, size) for _, curves in _of_kind(sketch, "error")] + ranks
    for trace in sketch:
        if trace.kind == "map":
            pictures += estimate_maps(trace)
    observed = dict(_of_kind(sketch, "observed"))
    for name, series in _of_kind(sketch, "variable")[-most_variables:]:
        pictures.append(_series(name, series, observed.get(name), marks, "wide"))
    for _, table in _of_kind(sketch, "profile"):
        pictures.append(
            charts.profile("The state at the last analysis", "Variable", "State", table)
        )
    size = "half" if len(_of_kind(sketch, "field") + _of_kind(sketch, "estimate")) > 1 else "wide"
    for name, table in _of_kind(sketch, "field"):
        title = f"Bias {name} at the last analysis"
        pictures.append(charts.profile(title, "Component", name, table, size))
    for name, series in _of_kind(sketch, "estimate"):
        # A level line adds nothing to the plot of its whole bias.
        if np.ptp(series["mean"]) or not name.endswith("]"):
            pictures.append(_series(name, series, None, {}, size))
    pairs = sorted(combinations(_of_kind(sketch, "cloud"), 2), key=lambda p: -abs(_correlation(*p)))
    pictures += [_cloud(*pair) for pair in pairs[:_PAIRS]]
    return pictures + _costs(sketch)


def step_error_pictures(errors: Json) -> list[Picture]:
    """The plots of what a run's model gets wrong in one step from the truth."""
    table = {name: drawable(errors[name]) for name in ("mean", "sd")}
    table["x"] = np.arange(len(table["mean"]), dtype=float)
    pictures = [
        charts.profile("Model error in one step", "Variable", "Truth - model", table, "half")
    ]
    by_lag = drawable(errors["autocorrelation"])
    if (varies := np.isfinite(by_lag).all(axis=0)).any():
        plot, lags = Plot("Lag, in steps", "Autocorrelation", "half"), np.arange(len(by_lag)) + 1
        by_lag = by_lag[:, varies]
        plot.level(0)
        plot.line(lags, by_lag.mean(axis=1), BLUE, "Mean over the variables", marker=".")
        plot.band(lags, by_lag.min(axis=1), by_lag.max(axis=1), BLUE, "Their range")
        charts.whole_ticks(plot)
        pictures.append(plot.picture("Memory of the model error"))
    return pictures


def _mark_steps(plot: Plot, marks: dict[str, int]) -> None:
    first, last = plot.axes.get_xlim()
    for (label, step), colour in zip(marks.items(), (GREY, RED), strict=False):
        if step and first < step < last:
            plot.axes.axvline(step, color=colour, linewidth=1, dashes=(2, 2))
            plot.explain("dashes", colour, label)
    charts.whole_ticks(plot)


def _error(curves: Plotted, marks: dict[str, int], size: Size) -> Picture:
    plot, has_truth = Plot("Step", "RMS", size), "error" in curves
    labels = {"error": "Error", "spread": "Spread", "innovation": "O - B", "residual": "O - A"}
    for key, colour in zip([key for key in labels if key in curves], (BLUE, ORANGE), strict=True):
        plot.line(curves["x"], curves[key], colour, labels[key])
    _mark_steps(plot, marks)
    if not has_truth:
        plot.include([0])
        return plot.picture("Fit to the observations")
    plot.logarithmic_if_wide()
    plot.include([0])
    return plot.picture("Error and spread", "An honest spread is about as large as the error.")


def _ranks(kind: str, ranks: Plotted) -> Picture:
    is_ensemble = kind == "ensemble"
    x_label = "Members below the truth" if is_ensemble else "Probability below the truth"
    plot = Plot(x_label, "Relative frequency", "half")
    edges = ranks["edges"]
    plot.axes.bar(edges[:-1], ranks["share"], np.diff(edges), align="edge", color=SKY, ec="white")
    plot.level(1, "Honest spread", INK)
    plot.axes.set_ylim(0, max(2, 1.06 * ranks["share"].max()))
    caption = f"{int(ranks['count']):,} ranks. "
    caption += "A U means too little spread, a dome too much, and a slope a bias."
    if not is_ensemble:
        caption += " The analysis is taken as Gaussian."
    return plot.picture("Rank histogram", caption)


def _series(
    name: str, series: Plotted, observed: Plotted | None, marks: dict[str, int], size: Size
) -> Picture:
    plot, x = Plot("Step", name, size), series["x"]
    plot.estimate(x, series["mean"], series["sd"], "Estimate")
    plot.line(x, series["truth"], INK, "Truth", dashes=(3, 2), linewidth=1.1, zorder=4)
    if observed:
        plot.dots(observed["x"], observed["value"], ORANGE, "Observed", zorder=2.5)
    _mark_steps(plot, marks)
    has_truth = np.isfinite(series["truth"]).any()
    return plot.picture(f"{name}: truth and estimate" if has_truth else name)


def _correlation(first: tuple[str, Plotted], second: tuple[str, Plotted]) -> float:
    return float(np.nan_to_num(np.corrcoef(first[1]["posterior"], second[1]["posterior"])[0, 1]))


def _cloud(first: tuple[str, Plotted], second: tuple[str, Plotted]) -> Picture:
    (x_name, x), (y_name, y) = first, second
    plot = Plot(x_name, y_name, "half")
    plot.dots(x["prior"], y["prior"], GREY, "Prior", alpha=0.45, markersize=3.5)
    plot.dots(x["posterior"], y["posterior"], BLUE, "Posterior", alpha=0.7, markersize=3.5)
    if np.isfinite([x["truth"], y["truth"]]).all():
        plot.axes.plot(x["truth"], y["truth"], "x", color=RED, markersize=9, markeredgewidth=2)
        plot.include(y["truth"])
        plot.explain("cross", RED, "Truth")
    plot.axes.set_xmargin(0.05)
    correlation = _correlation(first, second)
    caption = f"Posterior correlation {correlation:.2f}."
    if abs(correlation) > 0.95:
        caption += " It is a ridge: a mix of the two is known far better than either."
    if all(np.ptp(one["posterior"]) < np.ptp(one["prior"]) / 6 for one in (x, y)):
        inset = plot.axes.inset_axes((0.68, 0.62, 0.32, 0.38), xticks=[], yticks=[], zorder=5)
        inset.spines[:].set_visible(True)
        points = drawable(x["posterior"]), drawable(y["posterior"])
        inset.plot(*points, ".", color=BLUE, markersize=2, alpha=0.6, rasterized=True)
        inset.margins(0.1)
        caption += " The inset enlarges the posterior."
    return plot.picture(f"{x_name} against {y_name}", caption)


def _costs(sketch: list[Trace]) -> list[Picture]:
    pictures = []
    if descents := _of_kind(sketch, "descent"):
        plot = Plot("Evaluations of the cost", "Cost", "half")
        for number, (_, descent) in enumerate(descents):
            colour, label, layer = (SKY, "Next windows", 2) if number else (BLUE, "First window", 3)
            marker = "o" if len(descent["x"]) < 30 else ""
            plot.line(descent["x"], descent["cost"], colour, label, marker=marker, zorder=layer)
        charts.whole_ticks(plot)
        plot.logarithmic_if_wide()
        pictures.append(plot.picture("Convergence of the cost", "The lowest cost found so far."))
    for _, windows in _of_kind(sketch, "windows"):
        if len(windows["x"]) > 1:
            plot = Plot("Step", "Cost", "half")
            plot.line(windows["x"], windows["initial"], ORANGE, "At the background")
            plot.line(windows["x"], windows["final"], BLUE, "At the minimum")
            plot.logarithmic_if_wide()
            pictures.append(plot.picture("Cost of each window"))
    return pictures
