"""Moving a term's coefficients to a new frame, without losing what has been learnt.

The term is first rewritten, exactly, in the new frame. But its prior was that of the old one: if
the scale has grown, that prior allows wild values across the wider range. So wherever the new
frame's prior is the tighter, the difference in precision is added, as an observation would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.covariances.covariance import Covariance, Noise
from da_engine.plan.learned import LearnedTerm, by_groups
from da_engine.plan.regression import RegressionTerm
from da_engine.spec.methods import FreeRun, VariationalSpec
from da_engine.spec.variational import CarriedBackground
from da_engine.state.beliefs import Belief, Gaussian
from da_engine.state.by_station import ByStation
from da_engine.state.curves import Curve

_MOST_GROWTH, _MOST_SHRINKAGE = 16.0, 4.0
"""After a greater change at once, what was learnt says nothing of the new range, and is dropped."""
_EXACT_GROWTH = 1e6
"""A regression's greater growth counts as this, which loses less than rounding would."""


def reframe(curve: Curve, beliefs: Sequence[Belief], is_first: bool) -> None:
    """Give the curve a new frame if it needs one, and rewrite the beliefs to suit."""
    term, old, seen = curve.term, curve.frame, curve.seen
    wanted = seen.frame(term.centre, term.scale)
    if not (changed := old.differs_from(wanted)).any():
        return
    new = old.taking(wanted, changed)
    curve.set(new, seen)
    growth = (new.scale + abs(new.centre - old.centre)) / old.scale
    is_far = (growth > _MOST_GROWTH) | (old.scale > _MOST_SHRINKAGE * new.scale)
    afresh = term.for_groups(changed & (is_far | (not seen.has_arrived)) | ~old.is_set)
    kept = term.for_groups(changed) & ~afresh
    guess = by_groups(term.mean[None], term.rebasing(term.stated, new))[0]
    for belief in beliefs:
        if is_first:
            # The belief is still the prior, whose spread is the same in any frame.
            belief.states[:, term.block] += guess - term.mean
            continue
        if kept.any():
            _carry(belief, term, kept, guess, term.rebasing(old, new), term.rebasing(new, old))
        if afresh.any():
            _restart(belief, term, afresh.repeat(len(guess) // term.groups), guess)


def _restart(belief: Belief, term: LearnedTerm, chosen: Mask, guess: Floats) -> None:
    """Give the chosen coefficients their prior again."""
    assert term.block
    columns = term.block.start + np.flatnonzero(chosen)
    belief.states[:, columns] = guess[chosen]
    if isinstance(belief, Gaussian) and belief.root is not None:
        belief.root[:, columns] = 0
    prior = Covariance(term.prior.sd * chosen)
    belief.disturb(Noise(((term.block, prior),), belief.system.plan.size))


def _carry(
    belief: Belief, term: LearnedTerm, kept: Mask, guess: Floats, S: Floats, back: Floats
) -> None:
    """Rewrite the kept groups by S, whose inverse is `back`, and tighten their prior."""
    assert term.block
    columns = np.arange(term.block.start, term.block.stop).reshape(term.groups, -1)[kept]
    sd, guess = (each.reshape(term.groups, 1, -1)[kept] for each in (term.prior.sd, guess))
    mean, spread = belief.spread(_Columns(term.block))
    mean = mean.reshape(term.groups, 1, -1)[kept] @ S[kept]
    A = spread.reshape(len(spread), term.groups, S.shape[1]).swapaxes(0, 1)[kept]
    if not len(spread):
        A = sd * np.eye(S.shape[1])  # as a static background takes it to be

    # In units of the prior's sd, the new prior's precision is I, and the old one's is M M'.
    M = sd.mT * back[kept] / sd
    values, vectors = np.linalg.eigh(M @ M.mT)
    H = vectors * np.sqrt(np.maximum(1 - values, 0))[:, None] / sd.mT
    A = A @ S[kept]
    _tighten(mean, A, (guess - mean) @ H, A @ H)

    mean, A = mean.swapaxes(0, 1), A.swapaxes(0, 1)
    if not isinstance(belief, Gaussian):
        belief.states[:, columns] = mean + np.sqrt(len(A) - 1) * A
        return
    belief.mean[:, columns] = mean
    if belief.root is not None:
        belief.root[:, columns] = A


def rescale(belief: Belief, term: RegressionTerm, growth: Floats) -> None:
    """Rewrite a regression whose predictors' scales have grown by these factors."""
    assert term.block
    method, k = belief.system.plan.spec.method, len(growth)
    if isinstance(method, FreeRun):
        return  # The belief is still the prior, which is the same in any frame.
    guess, sd = (each.reshape(-1, k) for each in term.prior_at(belief.step))
    columns = np.arange(term.block.start, term.block.stop).reshape(-1, k)
    growth = np.where(sd > 0, np.minimum(growth, _EXACT_GROWTH), 1)
    root = belief.root if isinstance(belief, Gaussian) else None
    belief.states[:, term.block] *= growth.ravel()
    if root is not None:
        root[:, term.block] *= growth.ravel()
    if isinstance(method, VariationalSpec) and not isinstance(method.background, CarriedBackground):
        # A static background brings the new prior's spread, and has none to weigh it against.
        is_far = growth > _MOST_GROWTH
        belief.states[0, columns[is_far]] = guess[is_far]
        return

    # N(guess, sd) over N(growth guess, growth sd) is an observation y of precision h^2.
    h, y = np.sqrt(1 - growth**-2) / np.where(sd > 0, sd, 1), guess * growth / (1 + growth)
    if isinstance(belief, ByStation):
        # One predictor at a time takes no more memory than a cycle in which every sensor reports.
        for part in np.eye(k, dtype=bool) if term.per_sensor else [True]:
            if len(at := columns[chosen := (h > 0) & part]):
                d, Y = (y[chosen] - belief.mean[0, at]) * h[chosen], belief.root.take(at, axis=1)
                belief.condition(belief.stations.of_column[at], d, Y * h[chosen])
    elif root is not None:
        at, y, h = columns[h > 0], y[h > 0], h[h > 0]
        mean, A = belief.states[None], root[None]
        _tighten(mean, A, (y - mean[..., at]) * h, A[..., at] * h)
    elif not isinstance(belief, Gaussian):
        _tighten_members(belief.states, columns, y, h)
    belief.system.constrain(belief.states)


def _tighten_members(members: Floats, columns: Ints, y: Floats, h: Floats) -> None:
    """Observe the columns (sets, k) of an ensemble to be y, with precision h^2."""
    count, size = members.shape
    # Too few members correlate everything by chance, so then each set moves only itself.
    moved, at = columns, np.arange(columns.shape[1])
    if count > size:
        moved, at, y, h = np.arange(size)[None], columns.ravel(), y.reshape(1, -1), h.reshape(1, -1)
    E = members[:, moved].swapaxes(0, 1)
    mean = E.mean(axis=1, keepdims=True)
    A = (E - mean) / np.sqrt(count - 1)
    _tighten(mean, A, (y[:, None] - mean[..., at]) * h[:, None], A[..., at] * h[:, None])
    members[:, moved] = (mean + np.sqrt(count - 1) * A).swapaxes(0, 1)


def _tighten(mean: Floats, A: Floats, d: Floats, Y: Floats) -> None:
    """Update each group's mean (1, w) and root A (r, w) in place, by whitened departures.

    They are d (1, p), with the spread Y (r, p). Each array has the groups as its first axis.
    """
    U, s, Vt = np.linalg.svd(Y, full_matrices=False)
    s, along = s[:, None], U.mT @ A
    mean += (d @ Vt.mT * s / (1 + s**2)) @ along
    A -= (U * (1 - (1 + s**2) ** -0.5)) @ along


@dataclass(frozen=True)
class _Columns:
    block: slice

    def apply(self, Z: Floats, step: int) -> Floats:
        return Z[:, self.block]

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        return dZ[:, self.block]
