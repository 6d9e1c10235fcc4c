"""What every ensemble method has: members, and their inflation and rotation after an analysis."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.base import Method
from da_engine.methods.localization import Localizer
from da_engine.numerics.mixing import rotate
from da_engine.numerics.moments import centred, sample_moments
from da_engine.results.checkpoint import Arrays
from da_engine.spec.methods import EnsembleMethodSpec
from da_engine.state.beliefs import Ensemble
from da_engine.state.system import System

_DRIFT = 0.02**2
"""How much the logarithm of the variance factor may wander in a cycle, as a variance."""
_FIRST_DOUBT = 0.1**2
_LARGEST_FACTOR = 4.0


class EnsembleMethod(Method):
    belief: Ensemble

    def __init__(self, system: System, rng: np.random.Generator, spec: EnsembleMethodSpec) -> None:
        super().__init__(system, rng)
        assert spec.members is not None
        self.spec, self.belief = spec, Ensemble.from_prior(system, spec.members, rng)
        localization = getattr(spec, "localization", None)
        self.localizer = Localizer(system.plan, localization) if localization else None
        self._doubt = _FIRST_DOUBT

    @contextmanager
    def inflating(self, d: Floats, Y: Floats) -> Iterator[None]:
        """Inflate and rotate after the update that the block makes from the departures d and Y."""
        spec, ensemble, E = self.spec.inflation, self.belief, self.belief.members
        anomalies = E - E.mean(axis=0) if spec.rtpp else None
        before = sample_moments(E)[1] if spec.rtps else None
        yield
        if anomalies is not None:
            # Zhang, Snyder and Sun (2004).
            ensemble.inflate(1 - spec.rtpp)
            E += spec.rtpp * anomalies
        if before is not None:
            # Whitaker and Hamill (2012).
            after = sample_moments(E)[1]
            ratio = np.sqrt(np.divide(before, after, out=np.ones_like(after), where=after > 0))
            ensemble.inflate(1 + spec.rtps * (ratio - 1))
        prescribed = ensemble.system.prescribed
        if spec.adaptive:
            prescribed.inflation_factor = self._adapted(prescribed.inflation_factor, d, Y)
        if prescribed.inflation_factor != 1:
            ensemble.inflate(prescribed.inflation_factor)
        if spec.additive_relative:
            columns = np.flatnonzero(ensemble.system.plan.uncertain)
            variance = spec.additive_relative * sample_moments(E)[1][columns].mean()
            E[:, columns] += np.sqrt(variance) * centred(ensemble.rng, len(E), len(columns))
        if self.spec.rotate:
            rotate(E, self.rng)

    def _adapted(self, factor: float, d: Floats, Y: Floats) -> float:
        """The next adaptive factor, after Li, Kalnay and Miyoshi (2009).

        E[d'd] = trace(Y'Y) + p when the spread is right. Each cycle's excess is one noisy
        observation of the factor, which a scalar Kalman filter smooths. Its noise is that of d'd,
        as in Miyoshi (2011).
        """
        spread, p = float(np.vdot(Y, Y)), len(d)
        if spread == 0:
            return factor
        gram = Y @ Y.T if len(Y) < p else Y.T @ Y
        excess = (d @ d - p - spread) / spread
        noise = 2 * (p + 2 * spread + np.vdot(gram, gram)) / spread**2
        self._doubt += _DRIFT
        gain = self._doubt / (self._doubt + noise)
        self._doubt *= 1 - gain
        change = np.clip(gain * excess, -0.2, 0.2)
        return float(np.clip(factor * np.exp(change / 2), 1, _LARGEST_FACTOR))

    def save(self) -> Arrays:
        adapts = self.spec.inflation.adaptive
        return super().save() | ({"inflation.doubt": np.array([self._doubt])} if adapts else {})

    def load(self, step: int, arrays: Arrays) -> None:
        super().load(step, arrays)
        if self.spec.inflation.adaptive:
            self._doubt = arrays["inflation.doubt"].item()
