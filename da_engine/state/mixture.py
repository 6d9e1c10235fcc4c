"""A belief that is a weighted sum of others: one for each value of the memory's settings."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from da_engine.core.arrays import Floats
from da_engine.covariances.covariance import Noise
from da_engine.plan.memory_nodes import MemoryPosterior
from da_engine.results.checkpoint import Arrays, prefixed, within
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.system import System
from da_engine.state.views import Report, View

SLIGHT = 1e-9
"""A weight that no result would show."""


class Mixture(Belief):
    def __init__(
        self,
        system: System,
        beliefs: Sequence[Belief],
        posterior: MemoryPosterior,
        scatter: Floats | None,
    ) -> None:
        """Weigh the beliefs. `scatter` is the covariance of inexact log-likelihoods."""
        super().__init__(system)
        self._beliefs, self.posterior, self._scatter = beliefs, posterior, scatter
        self.nodes: list[int] = np.flatnonzero(posterior.weights > SLIGHT).tolist()
        self.weights = posterior.weights[self.nodes] / posterior.weights[self.nodes].sum()
        self.parts = [beliefs[node] for node in self.nodes]
        self.step = self.parts[0].step
        self._columns = [system.plan.estimate_slices[a.term.name].start for a in posterior.axes]
        """Of the weighed settings, in a report."""

    @property
    def likeliest(self) -> Belief:
        return self.parts[int(self.weights.argmax())]

    @cached_property
    def settings(self) -> tuple[Floats, Floats]:
        """The mean and variance of the weighed settings."""
        mean, variance = self.posterior.moments
        variance = np.maximum(variance, (2 * self.posterior.spline_error) ** 2)
        if self._scatter is not None:
            # An ensemble's likelihood is approximate and may be too sharp. The scatter from cycle
            # to cycle shows how far the mean could have fallen: the infinitesimal jackknife.
            influence = self.posterior.influence()
            variance = np.maximum(variance, ((influence @ self._scatter) * influence).sum(axis=1))
        return mean, variance

    @property
    def states(self) -> Floats:
        return self.likeliest.states

    def _move(self, steps: int) -> int:
        steps = min(steps, 100)
        for part in self.parts:
            part.advance(self.step + steps, lambda _: None)
        return steps

    def disturb(self, noise: Noise) -> None:
        for part in self.parts:
            part.disturb(noise)

    def inflate(self, factor: float) -> None:
        for part in self.parts:
            part.inflate(factor)

    def spread(self, view: View) -> tuple[Floats, Floats]:
        means, roots = zip(*(part.spread(view) for part in self.parts), strict=True)
        mean, scales = self.weights @ np.array(means), np.sqrt(self.weights)
        within_parts = [scale * root for scale, root in zip(scales, roots, strict=True)]
        return mean, np.vstack([*within_parts, scales[:, None] * (np.array(means) - mean)])

    def moments(self, view: View) -> tuple[Floats, Floats]:
        each = [part.moments(_own(view, part)) for part in self.parts]
        combine = self.report if isinstance(view, Report) else self.blend
        return combine(*zip(*each, strict=True))

    def expect(self, view: View) -> Floats:
        return self.moments(view)[0]

    def blend(self, means: Sequence[Floats], variances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The moments of the whole, from those of the parts."""
        mean = sum(w * part for w, part in zip(self.weights, means, strict=True))
        each = zip(self.weights, means, variances, strict=True)
        return np.asarray(mean), np.asarray(sum(w * (v + (m - mean) ** 2) for w, m, v in each))

    def report(self, means: Sequence[Floats], variances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """`blend` for reports, in which the weighed settings take their posterior's moments."""
        mean, variance = self.blend(means, variances)
        mean[..., self._columns], variance[..., self._columns] = self.settings
        return mean, variance

    def quantiles(self, view: View, levels: Sequence[float]) -> Floats:
        """The quantiles of all members together, or else of a Gaussian with the same moments."""
        if isinstance(self.likeliest, Ensemble):
            values = np.vstack([_own(view, p).apply(p.states, self.step) for p in self.parts])
            weights = self.weights.repeat(len(self.states))
            quantiles = np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")
        else:
            mean, variance = self.moments(view)
            quantiles = mean + np.outer(ndtri(levels), np.sqrt(variance))
        if isinstance(view, Report):
            (mean, widened), variance = self.settings, self.posterior.moments[1]
            widening = np.sqrt(widened / np.maximum(variance, np.finfo(float).tiny))
            own = mean + (self.posterior.quantiles(levels) - mean) * widening
            ends = np.array([axis.term.spec.ends for axis in self.posterior.axes])
            quantiles[:, self._columns] = np.clip(own, *ends.T)
        return np.asarray(quantiles)

    def changed(self, change: Callable[[Belief], Belief]) -> Self:
        """The same mixture, with `change` of each part in its place."""
        beliefs = [change(b) if k in self.nodes else b for k, b in enumerate(self._beliefs)]
        return type(self)(self.system, beliefs, self.posterior, self._scatter)

    def copy(self) -> Self:
        return self.changed(lambda part: part.copy())

    def save(self) -> Arrays:
        saved = [prefixed(part.save(), f"{k}.") for k, part in enumerate(self.parts)]
        return {name: array for arrays in saved for name, array in arrays.items()}

    def load(self, arrays: Arrays) -> None:
        for k, part in enumerate(self.parts):
            part.load(within(arrays, f"{k}."))


def _own(view: View, part: Belief) -> View:
    """The view in the part's own system, in which its inflation has adapted."""
    return Report(part.system) if isinstance(view, Report) else view
