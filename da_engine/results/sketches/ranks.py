"""Where the truth falls within a run's analyses: the numbers of a rank histogram."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from da_engine.core.arrays import Floats, Ints
from da_engine.results.outcomes import Track
from da_engine.results.sketches import Trace, evenly

_BINS, _STEPS, _VARIABLES = 20, 300, 1000
Output = Callable[[Floats, int], Floats]
"""From members (K, N) at a step to their variables (K, n), with any output bias."""


class Ranks:
    """Of a sample of the steps and the variables: among members if there are any."""

    def __init__(
        self, n: int, steps: Ints, output: Output, truth_at: Callable[[Ints], Floats]
    ) -> None:
        self._output, self._truth_at = output, truth_at
        self._steps = set(steps[evenly(len(steps), _STEPS)].tolist())
        self._variables = evenly(n, _VARIABLES)
        self._members = 0
        self._found: list[Floats] = []

    def add_members(self, steps: Sequence[int], members: Floats) -> None:
        """Rank among (steps, K, N) members. Several steps come at once only if no bias fades."""
        if not (rows := [row for row, step in enumerate(steps) if step in self._steps]):
            return
        chosen, self._members = members if len(steps) == 1 else members[rows], members.shape[1]
        values = self._output(chosen.reshape(-1, chosen.shape[2]), steps[0])
        values = values[:, self._variables].reshape(len(rows), self._members, -1)
        truth = self._truth_at(np.array(steps)[rows])[:, None, self._variables]
        self._found.append((values < truth).sum(axis=1).ravel())

    def add_gaussians(self, analyses: Track) -> None:
        chosen = analyses[np.isin(analyses.step, list(self._steps))]
        error = self._truth_at(chosen.step)[:, self._variables] - chosen.mean[:, self._variables]
        z = error / np.sqrt(chosen.variance[:, self._variables])
        self._found.append(np.minimum(ndtr(z[np.isfinite(z)]) * _BINS, _BINS - 1))

    def trace(self) -> Trace | None:
        ranks = np.concatenate([[], *self._found]).astype(np.int64)
        if not len(ranks):
            return None
        possible = self._members + 1 if self._members else _BINS
        # Bins may hold unequal numbers of ranks, so each is set against its own expectation.
        bins = np.arange(possible) * min(possible, _BINS) // possible
        widths = np.bincount(bins)
        share = np.bincount(bins[ranks], minlength=len(widths)) / len(ranks) / (widths / possible)
        name, edges = "gaussian", np.linspace(0, 1, _BINS + 1)
        if self._members:
            name, edges = "ensemble", np.append(0, widths.cumsum()) - 0.5
        return Trace("ranks", name, {"edges": edges, "share": share, "count": np.array(len(ranks))})
