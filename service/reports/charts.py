"""The plots that several kinds of report share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtr

from da_engine.core.arrays import Floats, Ints
from da_engine.results.sketches import Plotted
from da_engine.results.sketches.innovations import EDGES
from service.reports.canvas import Plot, drawable, gaps_in, printable
from service.reports.colours import BLUE, DIVERGING, INK, SEQUENTIAL, SKY
from service.reports.page import Picture, Size

FEWEST_FOR_A_HISTOGRAM = 10


def shading(values: Floats, is_signed: bool | None = None) -> dict[str, Any]:
    """The colour map and scale: about zero for values of either sign."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    if is_signed is None:
        is_signed = low < 0 < high
    if is_signed:
        return {"cmap": DIVERGING, "norm": CenteredNorm(0, max(-low, high) or 1)}
    return {"cmap": SEQUENTIAL, "norm": Normalize(low, high)}


def whole_ticks(plot: Plot, names: Sequence[str] = (), is_vertical: bool = False) -> None:
    """Put ticks at whole numbers only. With `names`, a tick has the name of its number."""
    axis = plot.axes.yaxis if is_vertical else plot.axes.xaxis
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    if names:
        labels = {place: printable(name, 8) for place, name in enumerate(names)}
        axis.set_major_formatter(FuncFormatter(lambda place, _: labels.get(round(place), "")))


def innovation_histogram(counts: Ints, size: Size = "half") -> Picture:
    plot = Plot("Innovation / expected sd", "Observations", size)
    # A few dozen values would be lost in forty bins.
    merged = 2 if counts.sum() < 500 else 1
    counts, edges = counts.reshape(-1, merged).sum(axis=1), EDGES[::merged]
    plot.axes.stairs(counts, edges, fill=True, color=SKY)
    plot.explain("dot", SKY, "Counted")
    z, half = np.linspace(EDGES[0], EDGES[-1], 101), (edges[1] - edges[0]) / 2
    expected = counts.sum() * (ndtr(z + half) - ndtr(z - half))
    plot.line(z, expected, INK, "If the variances are right")
    plot.axes.set_ylim(0, 1.06 * max(counts.max(), expected.max(), 1))
    caption = "Off centre means a bias. Wider than the curve, the variances are too small; "
    caption += "narrower, too large."
    if counts[0] or counts[-1]:
        caption += " The outer bars hold all that lies beyond."
    return plot.picture("Histogram of the innovations", caption)


def autocorrelation(values: Floats, count: int, has_windows: bool) -> Picture:
    plot, lags = Plot("Lag, in analyses", "Autocorrelation", "half"), np.arange(len(values)) + 1
    chance = np.full(2, 1.96 / np.sqrt(count))
    plot.band([0.4, len(values) + 0.6], -chance, chance, BLUE, "Range of chance, 95%")
    plot.axes.bar(lags, values, 0.45, color=BLUE)
    plot.include(np.append(values, [-0.3, 0.3]))
    whole_ticks(plot)
    caption = "Bars well outside the band mean errors that last, or variances out of balance."
    if has_windows:
        caption = "Innovations of one window share a background, so they correlate in any case."
    return plot.picture("Autocorrelation of the innovations", caption)


def profile(
    title: str,
    x_label: str,
    name: str,
    table: Plotted,
    size: Size = "wide",
    names: Sequence[str] = (),
) -> Picture:
    """Plot an estimate along its components, from the columns x, mean, sd and perhaps truth."""
    plot = Plot(x_label, name, size)
    x, mean, sd = table["x"], drawable(table["mean"]), drawable(table["sd"])
    if len(x) <= (40 if names else 12):
        plot.axes.errorbar(x, mean, 2 * sd, fmt="none", color=BLUE, alpha=0.4, linewidth=5)
        plot.include([mean - 2 * sd, mean + 2 * sd])
        plot.dots(x, mean, BLUE, "Estimate", markersize=6)
        plot.dots(x, table.get("truth", []), INK, "Truth")
        plot.axes.set_xmargin(0.5 / len(x))
        if np.isfinite(sd).any():
            plot.explain("band", BLUE, "± 2 sd")
    else:
        plot.estimate(x, mean, sd, "Estimate")
        plot.line(x, table.get("truth", []), INK, "Truth", dashes=(3, 2), zorder=4)
    whole_ticks(plot, names)
    return plot.picture(title)


def through_time(plot: Plot, x: Floats, components: Ints, values: Floats, label: str) -> None:
    """Shade `values`, which is times by components, with a colour bar."""
    x, breaks = plot.x(x), np.repeat(gaps_in(x), 2)
    # A blank row at each side of a gap keeps its neighbours from being stretched across it.
    beside = np.column_stack([x[breaks[::2] - 1], x[breaks[::2]]])
    beside += np.median(np.diff(x)) * np.array([1, -1])
    x, values = np.insert(x, breaks, beside.ravel()), np.insert(values, breaks, np.nan, axis=0)
    values = drawable(values).T
    mesh = plot.axes.pcolormesh(x, components, values, rasterized=True, **shading(values))
    plot.colour_bar(mesh, label)
