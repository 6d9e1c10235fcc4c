"""The report of a tuning."""

import json

import numpy as np
from scipy.special import chdtri

from service.reports.canvas import Plot, drawable
from service.reports.colours import BLUE, INK, RED, SEQUENTIAL
from service.reports.page import Picture, Report, Section
from service.reports.sweeps import path_label
from service.reports.tables import Table
from service.reports.words import Json, figure

_COLUMNS = {"start": "Was", "mean": "Fitted", "sd": "SD", "lower": "95% from", "upper": "to"}
_DEEPEST = 12
"""A log-likelihood this far below the best is out of the question, and gets one colour."""


def fill_tuning(report: Report, result: Json) -> None:
    report.facts["Log-likelihood before"] = figure(result["initial_log_likelihood"], 6)
    report.facts["Observations"] = f"{result['observations']:,}"
    report.request = json.dumps(result["spec"], indent=1, ensure_ascii=False)
    report.request_title = "The tuned spec, for POST /v1/streams"
    fitted = result["fitted"]
    rows = [[path, *(figure(one[key]) for key in _COLUMNS)] for path, one in fitted.items()]
    blocks: list[Picture | Table] = [Table("Settings", ["Setting", *_COLUMNS.values()], rows)]
    note = "With the option surface, one or two settings get a plot of their likelihood."
    if (surface := result["surface"]) and result["log_likelihood"] is not None:
        below = result["log_likelihood"] - drawable(surface["log_likelihood"])
        draw = _curve if len(surface["values"]) == 1 else _contours
        blocks, note = [*blocks, draw(surface["values"], below, fitted)], ""
    report.sections.append(Section("Fit", blocks, note))


def _curve(values: Json, below: np.ndarray, fitted: Json) -> Picture:
    ((path, x),) = values.items()
    plot = Plot(path_label(path), "Log-likelihood from its peak", "half")
    plot.line(x, -below.ravel(), BLUE, None, marker="o")
    plot.level(-chdtri(1, 0.05) / 2, "95% interval above")
    plot.dots([fitted[path]["mean"]], [0], RED, "Fitted", markersize=7)
    plot.axes.set_xmargin(0.04)
    plot.logarithmic_if_geometric(np.sort(x), "x")
    return plot.picture("Likelihood")


def _contours(values: Json, below: np.ndarray, fitted: Json) -> Picture:
    (across, x), (up, y) = values.items()
    plot, depth = Plot(path_label(across), path_label(up), "half"), np.clip(below.T, 0, _DEEPEST)
    levels = np.arange(-_DEEPEST, 0.5)
    shading = plot.axes.contourf(x, y, -depth, levels, cmap=SEQUENTIAL, extend="min")
    plot.colour_bar(shading, "Log-likelihood from its peak")
    if (depth < (edge := chdtri(2, 0.05) / 2)).any() and (depth > edge).any():
        plot.axes.contour(x, y, depth, [edge], colors=INK, linewidths=1)
        plot.explain("line", INK, "95% region")
    plot.logarithmic_if_geometric(np.sort(x), "x")
    plot.logarithmic_if_geometric(np.sort(y), "y")
    plot.axes.set(xlim=(min(x), max(x)), ylim=(min(y), max(y)))
    plot.axes.plot(fitted[across]["mean"], fitted[up]["mean"], "x", color=RED, ms=8, mew=2)
    plot.explain("cross", RED, "Fitted")
    return plot.picture("Likelihood", "A long, thin ridge means that the two cannot be told apart.")
