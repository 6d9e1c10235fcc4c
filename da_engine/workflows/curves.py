"""Sketching what a method has learnt of its terms that depend on the state."""

from collections.abc import Callable, Sequence

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.base import Method
from da_engine.results.outcomes import Track
from da_engine.results.sketches import Trace
from da_engine.results.sketches.curves import CurveSketcher
from da_engine.state.views import Report

Curves = Callable[[Sequence[Trace]], list[Trace]]
"""Gives the sketch of the curves, from the one that it replaces."""


def sketch_curves(method: Method, analyses: Track, true: Floats | None = None) -> Curves:
    """Take what the sketch needs of the method, as it stands after those `analyses`."""
    system, step = method.system, method.belief.step
    if not (system.curves and len(analyses)):
        return list
    context = system.prescribed.parameters(step)[0], system.time(step)
    seen = {name: curve.seen for name, curve in system.curves.items()}
    mean, spread = method.belief.spread(Report(system))
    # The variables' spread may be most of a job's memory, and is not needed.
    spread = spread[:, system.n :].copy()

    @np.errstate(all="ignore")
    def traces(earlier: Sequence[Trace]) -> list[Trace]:
        sketcher = CurveSketcher(system.plan, analyses, context, seen, earlier)
        return sketcher.traces(mean, spread, true)

    return traces
