"""Analyses in two stages, the bias's and the state's, each with a gain of its own.

Neither forms a gain. A trial update of a copy of the belief shows what the filter would do, so
both work with any filter, localised or not.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.filters.base import Departures, Filter
from da_engine.plan.terms import BiasTerm
from da_engine.results.checkpoint import Arrays
from da_engine.state.beliefs import Belief, Gaussian


def in_stages(inner: Filter) -> Filter:
    """The filter, with the second stage that one of its biases asks for, if any does."""
    for term in inner.system.plan.biases:
        if term.spec.separate:
            return SeparateBias(inner, term)
        if term.spec.forecast_covariance == "raw":
            return RawGain(inner)
    return inner


class _TwoStage(Filter):
    def __init__(self, inner: Filter) -> None:
        super().__init__(inner.system, inner.rng)
        self._inner, self.belief = inner, inner.belief

    def update(self, belief: Belief, departures: Departures) -> float:
        return self._inner.update(belief, departures)

    def save(self) -> Arrays:
        return self._inner.save()

    def load(self, step: int, arrays: Arrays) -> None:
        self._inner.load(step, arrays)


class SeparateBias(_TwoStage):
    """A bias estimated apart from the state (Friedland 1969; Dee and da Silva 1998).

    The bias's gain is gamma P H' ((1 + gamma) H P H' + R)^-1, which is a share of the filter's own
    gain for a spread larger by 1 + gamma. The state is then updated from the corrected forecast.
    """

    def __init__(self, inner: Filter, term: BiasTerm) -> None:
        super().__init__(inner)
        assert term.spec.separate is not None
        self._term, self._gamma = term, term.spec.separate.gamma
        self._fit = None if term.patterns is None else np.linalg.pinv(term.patterns)
        self._updated = 0
        """The step of the latest analysis that had observations to use."""

    def analyse(self, departures: Departures) -> float:
        term, belief, prescribed = self._term, self.belief, self.system.prescribed
        steps, self._updated = belief.step - self._updated, belief.step
        feeds_back = term.spec.enters == "state"
        if feeds_back and steps == 0:
            return self._inner.analyse(departures)
        change, misfit = self._bias_increment(departures)
        if feeds_back:
            # The forecast is corrected now. Its error built up over all the steps since the last
            # analysis, so the bias of one step takes only its share.
            belief.states[:, : self.system.n] += term.expand(change[None])
            change *= _latest_share(term.spec.persistence, steps)
        prescribed.set_bias(term, belief.step, prescribed.bias(term, belief.step)[0] + change)
        observed = departures.observed
        self._inner.analyse(Departures.of(observed, *belief.spread(observed)))
        return misfit

    def _bias_increment(self, departures: Departures) -> tuple[Floats, float]:
        trial, widening = self.belief.copy(), np.sqrt(1 + self._gamma)
        trial.inflate(widening)
        misfit = self._inner.update(trial, departures._replace(Y=widening * departures.Y))
        increment = (trial.states.mean(axis=0) - self.belief.states.mean(axis=0))[: self.system.n]
        increment *= self._gamma / (1 + self._gamma)
        return increment if self._fit is None else increment @ self._fit, misfit

    def save(self) -> Arrays:
        return super().save() | {"bias_updated": np.array([self._updated])}

    def load(self, step: int, arrays: Arrays) -> None:
        super().load(step, arrays)
        self._updated = int(arrays["bias_updated"][0])


class RawGain(_TwoStage):
    """A state gain P H' (H P H' + R)^-1 from the covariance P of x alone (Plazas 2024).

    It acts on the innovation that the updated bias leaves. The bias and the spread are updated as
    usual: an output bias never moves x, so a gain from x alone could not learn it.
    """

    def analyse(self, departures: Departures) -> float:
        belief, observed = self.belief, departures.observed
        trial = belief.copy()
        misfit = self._inner.analyse(departures)
        mean = belief.states.mean(axis=0)
        for term in self.system.plan.biases:
            if term.spec.forecast_covariance == "raw":
                trial.states[:, term.block] = mean[term.block]
                if isinstance(trial, Gaussian) and trial.root is not None:
                    trial.root[:, term.block] = 0
        self._inner.update(trial, Departures.of(observed, *trial.spread(observed)))
        belief.states[:] += trial.states.mean(axis=0) - mean
        return misfit


def _latest_share(persistence: float, steps: int) -> float:
    """A fading bias as it is now, over the sum of what it added in the last `steps` steps."""
    if persistence == 1:
        return 1 / steps
    left = persistence**steps
    return left * (1 - persistence) / (1 - left)
