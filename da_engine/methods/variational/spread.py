"""What the errors of the background and of the model amount to at a window's observations."""

from math import isfinite

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp
from da_engine.methods.variational.window import Path, WindowOperator
from da_engine.numerics.moments import column_squares
from da_engine.spec.variational import MAX_JACOBIAN, SMALL_CONTROL

_BATCH_VALUES = 1_000_000


class Spread:
    """The roots Yb of H M B M' H' and Yq of Q* (Howes 2016, 7.10), about the background's run."""

    def __init__(self, Y: Floats, of_background: int, is_exact: bool) -> None:
        """Split Y, the exact Jacobian or a random sample, into the rows of Yb and then of Yq."""
        self.Y, self.Yb, self.Yq, self.is_exact = Y, Y[:of_background], Y[of_background:], is_exact
        self.background, self.model_error = column_squares(self.Yb), column_squares(self.Yq)
        """(p,) the diagonals."""

    def __getitem__(self, kept: Ints) -> "Spread":
        return Spread(self.Y.take(kept, axis=1), len(self.Yb), self.is_exact)


def spread_of(
    window: WindowOperator,
    background: Path,
    samples: int,
    rng: np.random.Generator,
    exact: bool = False,
) -> Spread:
    """The spread of the errors in the window's control, about the path of a zero control.

    Exact where that is cheap or asked for; else by the randomisation of Howes (2016, 3.4).
    """
    c, p, rank = window.size, len(window.y), window.B.rank
    if exact or (min(c, p) <= SMALL_CONTROL and c * p <= MAX_JACOBIAN):
        spread = Spread(window.jacobian(background), rank, is_exact=True)
    else:
        parts = [part for part in (slice(0, rank), slice(rank, c)) if part.stop > part.start]
        Y = np.empty((len(parts), samples, p))
        for part, rows in zip(parts, Y, strict=True):
            _sample(window, background, part, rng, rows)
        spread = Spread(Y.reshape(-1, p), samples if rank else 0, is_exact=False)
    if not isfinite(np.vdot(spread.Y, spread.Y)):
        raise BlowUp(window.end)
    return spread


def _sample(
    window: WindowOperator, path: Path, part: slice, rng: np.random.Generator, Y: Floats
) -> None:
    """Fill Y (samples, p) with what random changes to a part of the control do.

    Random signs serve as well as normal draws, and are exact where nothing is correlated.
    """
    batch = max(_BATCH_VALUES // max(window.size, window.background.size), 1)
    for first in range(0, len(Y), batch):
        dV = np.zeros((min(batch, len(Y) - first), window.size))
        dV[:, part] = 2 * rng.integers(2, size=dV[:, part].shape, dtype=np.int8) - 1
        Y[first : first + batch] = window.tangent(path, dV) / np.sqrt(len(Y))
