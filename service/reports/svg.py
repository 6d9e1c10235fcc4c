"""The look of every figure, and its way into a page as SVG."""

import io
import warnings
from collections.abc import Sequence
from datetime import UTC
from urllib.parse import quote

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from service.reports.colours import GREY, INK

# For ticks that are years, months, days, hours, minutes and seconds apart.
_DATE_FORMATS = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}

matplotlib.rcdefaults()
matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a name with two dollar signs is no formula
        "svg.fonttype": "none",  # the browser has fonts for any alphabet
        "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "axes.labelcolor": INK,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.xmargin": 0.01,
        "axes.formatter.limits": (-4, 6),
        "axes.formatter.offset_threshold": 5,
        "grid.color": "#e8ebef",
        "xtick.color": "#4d5866",
        "ytick.color": "#4d5866",
    }
)


def tick_dates(axes: Axes, width: float) -> None:
    """Label the x axis, which is in days since 1970, with as many dates as fit `width` inches."""
    fewest, most = 1 + width // 5, 3 + width // 1.1
    locator = dates.AutoDateLocator(UTC, fewest, most)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(locator, UTC, **_DATE_FORMATS)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(labels)


def data_url(figure: Figure, width: float, height: float, margins: Sequence[float]) -> str:
    """The figure as an SVG data URL. Sizes are inches; `margins` are left, bottom, right, top."""
    # The browser sets the text, so a letter that our own font lacks is no loss.
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not")
    figure.set_size_inches(width, height)
    left, bottom, right, top = np.divide(margins, [width, height, width, height])
    figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    svg = " ".join(text.getvalue().partition("<svg")[2].split())
    return "data:image/svg+xml," + quote(f"<svg {svg}", safe="/:=;,+()")
