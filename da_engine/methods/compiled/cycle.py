"""`Filter.assimilate` in compiled form. An ensemble and a Gaussian each fill in its steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.numerics.compiling import compiled, inlined
from da_engine.state.affine import Affine, applied

Pair = tuple[Floats, Floats]


class Readings(NamedTuple):
    """What T cycles observe, with p observations each."""

    start: int
    """The step at which the belief stands."""
    steps: Ints
    y: Floats
    """(T, p) less any offsets."""
    sensors: Affine
    sd: Floats
    max_sigma: float


class Notes(NamedTuple):
    """What a compiled loop fills in. A report has q numbers."""

    report: Affine
    forecasts: Floats
    """(2, steps, q) the mean and variance at each step before any analysis; empty if unwanted."""
    analyses: Floats
    """(2, T, q)"""
    fits: Floats
    """(3, T, p) innovations, background variances and residuals."""
    misfits: Floats
    """(T,) as `Filter.update` gives them."""


@inlined
def run_cycles(
    belief: Pair, setup: Any, readings: Readings, notes: Notes,
    advance: Callable[[Pair, Any, int, bool], tuple[Pair, bool]],
    observe: Callable[[Pair, Affine], Pair],
    analyse: Callable[[Pair, Any, int, Floats, Floats], tuple[Pair, float]],
    note: Callable[[Floats, int, Affine, Pair], None],
    mean_of: Callable[[Pair], Floats],
) -> tuple[int, Pair]:  # fmt: skip
    """Run the ordinary cycles. Returns how many there were, and the belief after the last.

    `advance` takes one step with its noise, and says whether the state stayed finite. `observe`
    gives the predictions and their spread. `analyse` gives the misfit too, or NaN to give up.
    """
    step, d = readings.start, np.empty(len(readings.sd))
    for t in range(len(readings.steps)):
        running = belief
        while step < readings.steps[t]:
            running, is_finite = advance(running, setup, step, step + 1 == readings.steps[t])
            if not is_finite:
                return t, belief
            if notes.forecasts.size:
                note(notes.forecasts, step - readings.start, notes.report, running)
            step += 1
        predicted, Y = observe(running, readings.sensors)
        if not _whiten(readings, notes, t, predicted, Y, d):
            return t, belief
        running, notes.misfits[t] = analyse(running, setup, t, d, Y)
        note(notes.analyses, t, notes.report, running)
        if not _conclude(readings, notes, t, applied(readings.sensors, mean_of(running))[0]):
            return t, belief
        belief = running
    return len(readings.steps), belief


@compiled
def _whiten(
    readings: Readings, notes: Notes, t: int, predicted: Floats, Y: Floats, d: Floats
) -> bool:
    """Note the innovations of cycle t, and make Y and d those of `Departures`, in place.

    False if one fails the background check, or is not finite.
    """
    innovation, variance, sd = notes.fits[0, t], notes.fits[1, t], readings.sd
    for j in range(len(d)):
        innovation[j], variance[j], d[j] = readings.y[t, j] - predicted[j], 0, 1 / sd[j]
    for k in range(len(Y)):
        for j in range(len(d)):
            variance[j] += Y[k, j] ** 2
            Y[k, j] *= d[j]
    faults = 0
    for j in range(len(d)):
        d[j] *= innovation[j]
        faults += not (innovation[j] / readings.max_sigma) ** 2 - variance[j] < sd[j] ** 2
    return faults == 0


@compiled
def _conclude(readings: Readings, notes: Notes, t: int, analysed: Floats) -> bool:
    """Note the residuals of cycle t, and say whether all that it has noted is finite."""
    total = notes.misfits[t]
    for j in range(len(analysed)):
        notes.fits[2, t, j] = readings.y[t, j] - analysed[j]
        total += notes.fits[1, t, j] + notes.fits[2, t, j]
    for j in range(notes.analyses.shape[2]):
        total += notes.analyses[0, t, j] + notes.analyses[1, t, j]
    return bool(abs(total) < np.inf)
