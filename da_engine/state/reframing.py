"""Moving a learned term's coefficients to a new frame, without losing what has been learnt.

The curve is first rewritten, exactly, in the new frame. But its prior was that of the old one: if
the scale has grown, that prior allows wild values across the wider range. So wherever the new
frame's prior is the tighter, the difference in precision is added, as an observation would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Mask
from da_engine.covariances.covariance import Covariance, Noise
from da_engine.plan.learned import LearnedTerm, by_groups
from da_engine.state.beliefs import Belief, Gaussian
from da_engine.state.curves import Curve

_MOST_GROWTH, _MOST_SHRINKAGE = 16.0, 4.0
"""After a greater change at once, what was learnt says nothing of the new range, and is dropped."""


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
    U, s, Vt = np.linalg.svd(A @ H, full_matrices=False)
    s, along = s[:, None], U.mT @ A
    mean += ((guess - mean) @ H @ Vt.mT * s / (1 + s**2)) @ along
    A -= (U * (1 - (1 + s**2) ** -0.5)) @ along

    mean, A = mean.swapaxes(0, 1), A.swapaxes(0, 1)
    if not isinstance(belief, Gaussian):
        belief.states[:, columns] = mean + np.sqrt(len(A) - 1) * A
        return
    belief.mean[:, columns] = mean
    if belief.root is not None:
        belief.root[:, columns] = A


@dataclass(frozen=True)
class _Columns:
    block: slice

    def apply(self, Z: Floats, step: int) -> Floats:
        return Z[:, self.block]

    def tangent(self, z: Floats, step: int, dZ: Floats) -> Floats:
        return dZ[:, self.block]
