"""The Kalman smoother, in square-root form.

A belief is z = mean + w root, where the weights w are white. Each step of the filter replaces the
weights by new ones, and says what the old ones are in terms of the new. Going back along those
links gives the smoother of Rauch, Tung and Striebel (1965) without inverting a covariance, so a
singular one does no harm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from da_engine.core.arrays import Floats
from da_engine.methods.filters.base import Departures, check_background
from da_engine.methods.filters.kalman import condition
from da_engine.methods.smoothers.base import Smoother, Window
from da_engine.numerics.roots import triangular_root
from da_engine.spec.methods import KalmanSmoother as Spec
from da_engine.state.beliefs import Belief, Gaussian
from da_engine.state.system import System


class _Link(NamedTuple):
    """Earlier weights from later ones: shift + later @ gain + u @ rest, with u white and unseen."""

    shift: Floats
    gain: Floats
    rest: Floats

    def then(self, later: "_Link") -> "_Link":
        rest = np.concatenate([later.rest @ self.gain, self.rest])
        if len(rest) > rest.shape[1]:
            rest = triangular_root(rest)
        return _Link(self.shift + later.shift @ self.gain, later.gain @ self.gain, rest)


class _Linked(Gaussian):
    """A belief that remembers how its weights have changed since `cut` was last called."""

    root: Floats
    _link: _Link | None = None

    def cut(self) -> _Link | None:
        link, self._link = self._link, None
        return link

    def condition(self, departures: Departures) -> float:
        # The weights ride along as further columns, and so are conditioned with the state.
        rank, size = self.root.shape
        mean, root = np.zeros((1, size + rank)), np.hstack([self.root, np.eye(rank)])
        mean[:, :size] = self.mean
        joint = Gaussian(self.system, mean, root)
        misfit = condition(joint, departures.d, departures.Y)
        assert joint.root is not None
        self.mean, self.root = mean[:, :size].copy(), joint.root[:, :size].copy()
        self._extend(_Link(mean[:, size:], joint.root[:, size:], np.empty((0, rank))))
        return misfit

    def inflate(self, factor: float) -> None:
        """Inflate as if by independent noise in proportion to the spread, so the past fades."""
        if factor != 1:
            super().inflate(factor)
            same = np.eye(len(self.root))
            self._extend(_Link(0 * same[:1], same / factor, same * np.sqrt(1 - factor**-2)))

    def _widen(self, rows: Floats) -> None:
        stacked, rank = np.concatenate([self.root, rows]), len(self.root)
        kept = min(stacked.shape)
        factors, scales = dgeqrf(stacked)[:2]
        reflectors = np.zeros((len(stacked), len(stacked)), order="F")
        reflectors[:, :kept] = factors[:, :kept]
        turn = dorgqr(reflectors, scales, overwrite_a=True)[0][:rank].T.copy()
        self.root = np.ascontiguousarray(np.triu(factors[:kept]))
        self._extend(_Link(np.zeros((1, rank)), turn[:kept], turn[kept:]))

    def _extend(self, link: _Link) -> None:
        self._link = self._link.then(link) if self._link else link


class KalmanSmoother(Smoother, spec=Spec):
    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng)
        self.belief = Gaussian.from_prior(system)

    def smooth(self, window: Window) -> Iterator[Belief]:
        running = _Linked(self.system, self.belief.mean, self.belief.root)
        running.step, record = window.start, window.record
        beliefs, links = [], []
        for observed in window.run(running, window.stops):
            if observed:
                if departures := check_background(running, observed, record):
                    misfit = running.condition(departures)
                    record.log_likelihood += departures.observed.log_density(misfit)
                    running.inflate(self.system.plan.inflation_factor)
                self.system.constrain(running.mean)
            beliefs.append(Gaussian(self.system, running.mean.copy(), running.root.copy()))
            beliefs[-1].step = running.step
            links.append(running.cut())

        self.belief, same = beliefs[-1], np.eye(len(running.root))
        posterior = _Link(0 * same[:1], same[:0], same)
        for belief in beliefs[-2::-1]:
            record.progress(window.end)
            assert belief.root is not None
            if link := links.pop():
                posterior = link.then(posterior)
            belief.mean += posterior.shift @ belief.root
            belief.root = posterior.rest @ belief.root
        return iter(beliefs)
