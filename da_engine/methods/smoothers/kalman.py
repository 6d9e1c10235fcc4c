"""The Kalman smoother, in square-root form.

A belief is z = mean + w root, where the weights w are white. Each step of the filter replaces the
weights by new ones, and says what the old ones are in terms of the new. Going back along those
links gives the smoother of Rauch, Tung and Striebel (1965) without inverting a covariance, so a
singular one does no harm. The weights of any diffuse directions follow those of the root.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgeqrf, dorgqr

from da_engine.core.arrays import Floats
from da_engine.methods.filters.base import Departures, check_background
from da_engine.methods.filters.kalman import condition, diffuse_departures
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
        (rank, size), rows = self.root.shape, _directions(self)
        mean = np.hstack([self.mean, np.zeros((1, len(rows)))])
        rows = np.hstack([rows, np.eye(len(rows))])
        joint = Gaussian(self.system, mean, rows[:rank])
        joint.diffuse = None if self.diffuse is None else rows[rank:]
        misfit = condition(joint, departures, diffuse_departures(self, departures))
        assert joint.root is not None
        self.mean, self.root = mean[:, :size].copy(), joint.root[:, :size].copy()
        self.diffuse = None if joint.diffuse is None else joint.diffuse[:, :size].copy()
        self._extend(_Link(mean[:, size:], _directions(joint)[:, size:], np.empty((0, len(rows)))))
        return misfit

    def inflate(self, factor: float) -> None:
        """Inflate as if by independent noise in proportion to the spread, so the past fades."""
        if factor != 1:
            super().inflate(factor)
            same = np.eye(len(self.root))
            self._mix(same / factor, same * np.sqrt(1 - factor**-2))

    def _widen(self, rows: Floats) -> None:
        stacked, rank = np.concatenate([self.root, rows]), len(self.root)
        kept = min(stacked.shape)
        factors, scales = dgeqrf(stacked)[:2]
        reflectors = np.zeros((len(stacked), len(stacked)), order="F")
        reflectors[:, :kept] = factors[:, :kept]
        turn = dorgqr(reflectors, scales, overwrite_a=True)[0][:rank].T.copy()
        self.root = np.ascontiguousarray(np.triu(factors[:kept]))
        self._mix(turn[:kept], turn[kept:])

    def _mix(self, gain: Floats, rest: Floats) -> None:
        """Note a change of the root's weights, which leaves the diffuse ones as they are."""
        if self.diffuse is not None:
            flat = np.eye(len(self.diffuse))
            gain, rest = block_diag(gain, flat), block_diag(rest, flat[:0])
        self._extend(_Link(np.zeros((1, gain.shape[1])), gain, rest))

    def _extend(self, link: _Link) -> None:
        self._link = self._link.then(link) if self._link else link


def _directions(belief: Gaussian) -> Floats:
    """The rows that the weights multiply."""
    assert belief.root is not None
    return belief.root if belief.diffuse is None else np.vstack([belief.root, belief.diffuse])


class KalmanSmoother(Smoother, spec=Spec):
    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng)
        self.belief = Gaussian.from_prior(system)

    def smooth(self, window: Window) -> Iterator[Belief]:
        running = _Linked(self.system, self.belief.mean, self.belief.root)
        running.step, running.diffuse, record = window.start, self.belief.diffuse, window.record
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
            beliefs[-1].diffuse = None if running.diffuse is None else running.diffuse.copy()
            links.append(running.cut())

        self.belief, same, rank = beliefs[-1], np.eye(len(_directions(running))), len(running.root)
        posterior = _Link(0 * same[:1], same[rank:], same[:rank])
        for belief in beliefs[-2::-1]:
            record.progress(window.end)
            if link := links.pop():
                posterior = link.then(posterior)
            rows = _directions(belief)
            belief.mean += posterior.shift @ rows
            belief.root, belief.diffuse = posterior.rest @ rows, None
            if len(posterior.gain):
                belief.diffuse = posterior.gain @ rows
        return iter(beliefs)
