"""What the errors of the background and of the model amount to at a window's observations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from da_engine.arrays import Floats, Ints
from da_engine.errors import BlowUp
from da_engine.spec.variational import SMALL_CONTROL
from da_engine.variational.window import MAX_JACOBIAN, Path, Window

_BATCH_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Spread:
    """Yb'Yb is H M B M' H', and Yq'Yq is Q* (Howes 2016, 7.10), about the background's run."""

    Yb: Floats
    Yq: Floats
    is_exact: bool
    """If so the rows are the Jacobian's; if not, a random sample."""

    def __getitem__(self, kept: Ints) -> "Spread":
        return Spread(self.Yb[:, kept], self.Yq[:, kept], self.is_exact)

    @cached_property
    def background(self) -> Floats:
        return np.asarray(np.einsum("ki,ki->i", self.Yb, self.Yb))

    @cached_property
    def model_error(self) -> Floats:
        return np.asarray(np.einsum("ki,ki->i", self.Yq, self.Yq))


def spread_of(
    window: Window,
    path: Path,
    samples: int,
    rng: np.random.Generator,
    *,
    exact: bool = False,
    with_model_error: bool = True,
) -> Spread:
    """Exact where that is cheap or asked for; else by the randomisation of Howes (2016, 3.4)."""
    weak = replace(window, is_weak=True) if with_model_error and not window.is_weak else window
    if weak.size == window.size:
        weak = window
    else:
        path = weak.run(np.zeros(weak.size))
    c, p, rank = weak.size, len(window.y), window.B.rank
    if exact or (min(c, p) <= SMALL_CONTROL and c * p <= MAX_JACOBIAN):
        Y = weak.jacobian(path)
        spread = Spread(Y[:rank], Y[rank:], is_exact=True)
    else:
        parts = slice(0, rank), slice(rank, c)
        Yb, Yq = (_sampled(weak, path, part, samples, rng) for part in parts)
        spread = Spread(Yb, Yq, is_exact=False)
    if not np.isfinite(spread.background.sum() + spread.model_error.sum()):
        raise BlowUp(window.cycle[-1].step)
    return spread


def _sampled(
    window: Window, path: Path, part: slice, samples: int, rng: np.random.Generator
) -> Floats:
    """Random signs serve as well as normal draws, and are exact where nothing is correlated."""
    width = part.stop - part.start
    Y = np.empty((samples if width else 0, len(window.y)))
    batch = max(_BATCH_VALUES // max(window.size, window.background.size), 1)
    for first in range(0, len(Y), batch):
        dV = np.zeros((min(batch, samples - first), window.size))
        dV[:, part] = 2 * rng.integers(2, size=(len(dV), width), dtype=np.int8) - 1
        Y[first : first + batch] = window.tangent(path, dV) / np.sqrt(samples)
    return Y
