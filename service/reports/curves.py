"""The plots and equations of learned terms."""

from collections.abc import Sequence

import numpy as np

from da_engine.results.sketches import Trace
from service.reports.canvas import Plot
from service.reports.colours import GREY, INK
from service.reports.page import Picture, Size
from service.reports.tables import Table

_COLLAPSED = 1e-6
"""A band this much narrower than the curve's range is that of an ensemble with no spread left."""


def learned_terms(sketch: Sequence[Trace]) -> list[Picture | Table]:
    """Each curve that can be drawn, and a table of the equations."""
    curves = [trace for trace in sketch if trace.kind == "curve"]
    drawn = [trace for trace in curves if len(np.unique(trace.columns["x"])) > 1]
    size: Size = "half" if len(drawn) > 1 else "wide"
    rows = [[trace.name, str(trace.columns["equation"])] for trace in curves]
    table = Table("Equations of the learned terms", ["Term", "In the model's own units"], rows, 2)
    return [*(_curve(trace, size) for trace in drawn), *([table] if rows else [])]


def _curve(trace: Trace, size: Size) -> Picture:
    curve, along = trace.columns, str(trace.columns["along"])
    plot, x, mean, sd = Plot(along, "Added", size), curve["x"], curve["mean"], curve["sd"]
    plot.level(0, colour=GREY)
    plot.estimate(x, mean, sd, "Learned")
    plot.include([mean - 2 * sd, mean + 2 * sd])  # a wide start is no vague prior here
    plot.line(x, curve["truth"], INK, "Truth", dashes=(3, 2), linewidth=1.1, zorder=4)
    caption = f"Over the range of {along} that has been seen. {curve['remark']}"
    if (sd < _COLLAPSED * np.ptp(mean)).all():
        caption += (
            " Its spread has vanished, so it has stopped learning, and the band says nothing; give "
            "the bias a small noise_variance."
        )
    return plot.picture(f"Learned term: {trace.name}", caption.strip())
