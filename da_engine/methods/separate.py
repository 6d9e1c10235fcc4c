"""The separate-bias filter: any filter, with a stage before it that updates one bias vector."""

from collections.abc import Sequence

import numpy as np

from da_engine.checkpoint import Arrays
from da_engine.methods.base import Method
from da_engine.methods.filter import Departures, Filter
from da_engine.observed import Observed
from da_engine.record import Record
from da_engine.terms import BiasTerm


class SeparateBias(Method):
    """Friedland (1969), with the covariance model of Dee and da Silva (1998): gamma P.

    The bias's gain is gamma P H' ((1 + gamma) H P H' + R)^-1, which is a share of the filter's own
    gain for a spread larger by 1 + gamma. So the stage is a trial update of an inflated copy.
    """

    def __init__(self, inner: Filter, term: BiasTerm) -> None:
        super().__init__(inner.system, inner.rng)
        assert term.spec.separate is not None
        self._inner, self._term, self._gamma = inner, term, term.spec.separate.gamma
        self.belief = inner.belief

    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        (observed,) = cycle
        steps = observed.step - self.belief.step
        if departures := self._inner.forecast(observed, record):
            passed = departures.observed
            record.log_likelihood += passed.log_density(self._update_bias(departures, steps))
            self._inner.analyse(Departures.of(passed, *self.belief.spread(passed)))
        self._inner.conclude(observed, record)

    def _update_bias(self, departures: Departures, steps: int) -> float:
        term, belief, n = self._term, self.belief, self.system.n
        trial, widening = belief.copy(), np.sqrt(1 + self._gamma)
        trial.inflate(widening)
        misfit = self._inner.update(trial, departures._replace(Y=widening * departures.Y))
        increment = (trial.states[:, :n] - belief.states[:, :n]).mean(axis=0)
        change = self._gamma / (1 + self._gamma) * increment
        if term.patterns is not None:
            change = np.linalg.lstsq(term.patterns.T, change)[0]
        if term.spec.enters == "state":
            if steps == 0:
                return misfit
            # Feedback: the forecast is corrected now, and each later step takes its share.
            belief.states[:, :n] += term.expand(change[None])
            change = change / steps
        known = self.system.known
        known.set_bias(term, belief.step, known.bias(term, belief.step)[0] + change)
        return misfit

    def save(self) -> Arrays:
        return self._inner.save()

    def load(self, step: int, arrays: Arrays) -> None:
        self._inner.load(step, arrays)
