"""One plot, drawn with matplotlib's objects. Only one thread may draw at a time."""

import logging
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]
from numpy.typing import ArrayLike

from da_engine.core.arrays import Floats
from service.reports import svg
from service.reports.colours import BLUE, GREY, RED
from service.reports.page import Mark, Picture, Size
from service.reports.words import shortened

log = logging.getLogger(__name__)

_INCHES = {"wide": (10.6, 2.8), "half": (5.1, 3.1), "phone": (3.5, 2.5)}
_MARGINS = (0.72, 0.52, 0.2, 0.22)
"""Left, bottom, right and top, in inches. Fixed ones are quick, and make time axes line up."""
_VECTOR_POINTS, _VECTOR_DOTS = 1500, 300
"""More than this many are painted as pixels, whose size does not grow with their number."""
_LARGEST = 1e150
_DAY = 86400


def printable(name: str, most: int = 40) -> str:
    """A name made short, and without the characters that XML has no place for."""
    return shortened("".join(c if c.isprintable() else "?" for c in name), most)


def drawable(values: ArrayLike) -> Floats:
    """The values as floats, with NaN where one is too large for the arithmetic of axes."""
    array = np.asarray(values, dtype=float)
    return np.where(abs(array) < _LARGEST, array, np.nan)


def gaps_in(x: Floats) -> np.ndarray:
    """The rows before which a line should break: it would claim to know what happened between."""
    steps = np.diff(x)
    if len(steps) < 10:
        return np.empty(0, dtype=np.int64)
    return 1 + np.flatnonzero(steps > max(10 * np.median(steps), (x[-1] - x[0]) / 50))


def count_vague(widths: Floats) -> int:
    """Count the first widths that are due to a vague prior, and would flatten all the rest."""
    if not len(finite := widths[np.isfinite(widths)]):
        return 0
    return int(np.argmin(widths > 3 * np.median(finite)))


class Plot:
    def __init__(
        self, x_label: str, y_label: str, size: Size = "wide", is_dated: bool = False
    ) -> None:
        """Start an empty plot. If `is_dated`, x is in seconds since 1970."""
        self.figure = Figure()
        self.axes = self.figure.add_subplot()
        self.axes.set(xlabel=printable(x_label), ylabel=printable(y_label, 30))
        for axis in (self.axes.xaxis, self.axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        self.margins = list(_MARGINS)
        self._size, self._is_dated = size, is_dated
        self._legend: dict[str, tuple[Mark, str, str]] = {}
        self._bar_height, self._lowest_quartile = 0.0, np.inf
        self._extent: list[float] = []
        self._crosses: list[tuple[Floats, Floats]] = []

    def x(self, values: ArrayLike) -> Floats:
        """The values in the units of the x axis."""
        return drawable(values) / (_DAY if self._is_dated else 1)

    def explain(self, mark: Mark, colour: str, label: str | None) -> None:
        """Add to the legend."""
        if label:
            self._legend.setdefault(label, (mark, colour, label))

    def include(self, values: ArrayLike) -> bool:
        """Make room on the y axis. False if all are NaN."""
        values = drawable(values)
        if len(finite := values[np.isfinite(values)]):
            self._extent += [finite.min(), finite.max()]
            self._lowest_quartile = min(self._lowest_quartile, np.percentile(finite, 25))
        return bool(len(finite))

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str | None, **style: Any
    ) -> None:
        if not self.include(y):
            return
        x, y = self._broken(x, y)
        is_known = np.pad(np.isfinite(y), 1)
        alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
        if alone.any() and "marker" not in style:
            style |= {"marker": "o", "markevery": alone}
        style = {"linewidth": 1.4 if len(x) < 2000 else 0.8, "markersize": 4} | style
        self.axes.plot(x, y, color=colour, rasterized=len(x) > _VECTOR_POINTS, **style)
        self.explain("dashes" if "dashes" in style else "line", colour, label)

    def band(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str | None
    ) -> None:
        low, high = drawable(low), drawable(high)
        vague = count_vague(high - low)
        if not self.include([low[vague:], high[vague:]]):
            return
        x, low, high = self._broken(x, low, high)
        if len(x) == 1:
            self.axes.vlines(x, low, high, color=colour, alpha=0.25, linewidth=8)
        else:
            many = len(x) > _VECTOR_POINTS / 3
            self.axes.fill_between(x, low, high, color=colour, alpha=0.22, lw=0, rasterized=many)
        self.explain("band", colour, label)

    def estimate(
        self, x: ArrayLike, mean: Floats, sd: Floats, label: str, colour: str = BLUE
    ) -> None:
        self.line(x, mean, colour, label, zorder=3)
        self.band(x, mean - 2 * sd, mean + 2 * sd, colour, "± 2 sd")

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str, skip: int = 0, **style: Any
    ) -> None:
        """Draw the values as dots. The first `skip` may fall off the scale."""
        if self.include(np.asarray(y)[skip:]):
            count = np.size(y)
            style = {"markersize": 4 if count < 150 else 3 if count < 600 else 2.2} | style
            style |= {"markeredgewidth": 0, "rasterized": count > _VECTOR_DOTS}
            self.axes.plot(self.x(x), drawable(y), "o", color=colour, **style)
            self.explain("dot", colour, label)

    def rejected(self, x: ArrayLike, y: Floats, label: str = "Rejected") -> None:
        """Draw crosses. A wild value goes at the edge, so that it does not flatten the rest."""
        if not np.isnan(y).all():
            self._crosses.append((self.x(x), y))
            self.explain("cross", RED, label)

    def level(self, y: float, label: str | None = None, colour: str = GREY) -> None:
        if self.include([y]):
            self.axes.axhline(y, color=colour, linewidth=1, dashes=(4, 3))
            self.explain("dashes", colour, label)

    def logarithmic(self, axis: str = "y") -> None:
        self.axes.set(**{f"{axis}scale": "log"})
        scale = self.axes.yaxis if axis == "y" else self.axes.xaxis
        low, high = scale.get_data_interval()
        steps = (1, 2, 5) if high < 30 * low else (1, 3) if high < 500 * low else (1,)
        scale.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))
        # The usual labels are formulas.
        scale.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        scale.set_minor_locator(ticker.NullLocator())

    def logarithmic_if_geometric(self, values: Floats, axis: str) -> None:
        """Use a log axis if a setting's sorted values were tried by factors, more than steps."""
        first, last = values[0], values[-1]
        if len(values) > 2 and first > 0 and last > max(5 * first, 3 * np.median(values)):
            self.logarithmic(axis)

    def logarithmic_if_wide(self) -> None:
        """Use a log y axis if the values range widely. A few near zero do not count as that."""
        is_positive = bool(self._extent) and min(self._extent) > 0
        if is_positive and max(self._extent) > 20 * self._lowest_quartile:
            self.logarithmic()

    def colour_bar(self, shading: ScalarMappable, label: str) -> None:
        """Add a colour bar above the plot, where it takes none of a phone's width."""
        above = make_axes_locatable(self.axes).append_axes("top", size=0.09, pad=0.07)
        bar = self.figure.colorbar(shading, above, location="top", label=printable(label))
        self.margins[3] = self._bar_height = 0.5
        bar.ax.spines["outline"].set_visible(False)
        self.axes.grid(False)

    def picture(self, title: str, caption: str = "") -> Picture:
        """The finished plot, drawn once for a desk and once for a phone."""
        sources = []
        try:
            self._set_y_limits()
            self._draw_crosses()
            for width, height in (_INCHES[self._size], _INCHES["phone"]):
                if self._is_dated:
                    svg.tick_dates(self.axes, width)
                height += self._bar_height
                sources.append(svg.data_url(self.figure, width, height, self.margins))
        except (ValueError, ArithmeticError) as error:  # such as a date in the year 10000
            log.warning("The plot %r cannot be drawn: %s", title, error)
            sources = []
        self.figure.clear()
        return Picture(title, caption, self._size, list(self._legend.values()), sources)

    def _broken(self, x: ArrayLike, *series: ArrayLike) -> list[Floats]:
        """x and the series with a NaN in each gap of x, where a line or a band then breaks."""
        breaks = gaps_in(x := self.x(x))
        return [np.insert(values, breaks, np.nan) for values in (x, *map(drawable, series))]

    def _set_y_limits(self) -> None:
        """Fit the y axis to the values, and to the crosses within half its span of them."""
        if not self._extent:
            for _, y in self._crosses:
                self.include(y)
        if self._extent and self.axes.get_yscale() == "linear" and self.axes.get_autoscaley_on():
            low, high = min(self._extent), max(self._extent)
            for _, y in self._crosses:
                self.include(y[(y > low - (high - low) / 2) & (y < high + (high - low) / 2)])
            low, high = min(self._extent), max(self._extent)
            margin = max(0.06 * (high - low), 1e-9 * abs(high)) or 1
            self.axes.set_ylim(low - margin, high + margin)

    def _draw_crosses(self) -> None:
        for x, y in self._crosses:
            inside = np.clip(y, *self.axes.get_ylim())
            x = x if self.axes.get_autoscalex_on() else np.clip(x, *self.axes.get_xlim())
            style: dict[str, Any] = {"markeredgewidth": 1.5, "rasterized": len(x) > _VECTOR_DOTS}
            self.axes.plot(x, inside, "x", color=RED, clip_on=False, zorder=4, **style)
