"""Finding the frames of learned terms from the analyses, around any method's cycle.

A frame is changed only as a cycle begins. A cycle that finds a term without one, or that passes a
polynomial's limits, would teach it nothing or the wrong thing. It is run again, with what it saw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.record import Record
from da_engine.plan.frames import Seen
from da_engine.spec.models import External
from da_engine.state.beliefs import Belief
from da_engine.state.curves import Curve
from da_engine.state.observed import Observed
from da_engine.state.reframing import reframe
from da_engine.state.views import ModelState

if TYPE_CHECKING:
    from da_engine.methods.base import Method

_FITTED = 3.0**2
"""At the start, an analysis further from its observations than this mean square, in their errors,
counts less. So the way down from a wrong prior adds little to a scale, however long it is."""
_MOST_TIMES = 8


def assimilate_watching(method: "Method", cycle: Sequence[Observed], record: Record) -> None:
    """Assimilate one cycle, in frames that suit what has been seen, and see its analyses."""
    curves, step = method.system.curves.watched, method.belief.step
    is_first = not curves[0].seen.weight[0]
    _reframe_all(method, is_first=False)
    if all(curve.formulas and curve.frame.is_set.all() for curve in curves):
        _watch(method, cycle, record)
        return
    saved, rewind = {name: a.copy() for name, a in method.save().items()}, record.mark(cycle)
    before = [curve.seen for curve in curves]
    _watch(method, cycle, record)
    if any(map(_is_outgrown, curves, before)):
        after = [curve.seen for curve in curves]
        rewind()
        method.load(step, saved)
        for curve, seen in zip(curves, after, strict=True):
            curve.set(curve.frame, seen)
        _reframe_all(method, is_first)
        _watch(method, cycle, record)


def _reframe_all(method: "Method", is_first: bool) -> None:
    for curve in method.system.curves.watched:
        if curve.term.finds_frame and curve.seen.weight[0]:
            reframe(curve, method.beliefs, is_first)


def _is_outgrown(curve: Curve, before: Seen) -> bool:
    """Whether the latest cycle found a first frame, or went where a polynomial was held level."""
    term, frame, seen = curve.term, curve.frame, curve.seen
    if not frame.is_set.all() and (seen.frame(term.centre, term.scale).is_set > frame.is_set).any():
        return True
    if curve.formulas:
        return False
    low, high = before.limits(frame)
    return bool((frame.is_set & ((seen.low < low) | (seen.high > high))).any())


def _watch(method: "Method", cycle: Sequence[Observed], record: Record) -> None:
    curves, trust = method.system.curves.watched, 1.0
    watcher = _Watcher(curves, method.belief.step)
    if isinstance(method.system.plan.spec.model, External):
        watcher(method.belief)  # the terms are functions of the client's forecast, as it came
    else:
        record.on_analysis = watcher
    method.assimilate(cycle, record)
    record.on_analysis = None
    if not curves[0].seen.has_arrived:
        fits, rows = record.fits, np.concatenate([observed.rows for observed in cycle])
        misfit = float((fits.residual[rows] ** 2 / fits.error_variance[rows]).mean())
        trust = _FITTED / min(misfit, 1e100) if misfit > _FITTED else 1.0
    watcher.tell(trust)


class _Watcher:
    """Gathers the arguments of the curves at the analyses of one cycle."""

    def __init__(self, curves: list[Curve], step: int) -> None:
        self._curves, self._step, self._count = curves, step, 0
        self._values: list[list[Floats]] = [[] for _ in curves]
        self._doubts = [np.empty(0) for _ in curves]

    def __call__(self, belief: Belief) -> None:
        for number, curve in enumerate(self._curves):
            if curve.formulas:
                views = [_Formulas(curve, step) for step in self._times(curve, belief.step)]
                means, doubts = zip(*map(belief.moments, views), strict=True)
                values, doubt = np.array(means), np.array(doubts)
            else:
                moments = belief.moments(ModelState(belief.system.n))
                values, doubt = (each.reshape(-1, curve.term.groups) for each in moments)
            self._values[number].append(values)
            # A belief that has no spread gives NaN.
            self._doubts[number] = np.fmax(doubt.sum(axis=0) / len(doubt), 0)
        self._step, self._count = belief.step, self._count + 1

    def tell(self, trust: float) -> None:
        for curve, values, doubt in zip(self._curves, self._values, self._doubts, strict=True):
            seen = curve.seen.after(np.concatenate(values), doubt, trust * self._count)
            curve.set(curve.frame, seen)

    def _times(self, curve: Curve, step: int) -> list[int]:
        """The steps at which the term acted. An input may be zero whenever there is an analysis."""
        is_stepped = curve.term.spec.enters != "output" and step > self._step
        if not (is_stepped and curve.term.varies_in_time):
            return [step]
        return list(range(self._step, step, -(-(step - self._step) // _MOST_TIMES)))


@dataclass(frozen=True)
class _Formulas:
    """The view of a curve's formulas, with the inputs and the time of one step."""

    curve: Curve
    step: int

    def apply(self, Z: Floats, step: int) -> Floats:
        assert self.curve.formulas
        return self.curve.formulas.apply(Z[:, : self.curve.term.width], *self._context)

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        assert self.curve.formulas
        (known, time), n = self._context, self.curve.term.width
        fixed = np.zeros((len(dZ), known.shape[1]))
        return self.curve.formulas.tangent(z[:, :n], known, time, dZ[:, :n], fixed)

    @property
    def _context(self) -> tuple[Floats, float]:
        return self.curve.context(self.step)
