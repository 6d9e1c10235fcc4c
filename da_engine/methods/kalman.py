"""The Kalman filter, in square-root form."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from da_engine.arrays import Floats
from da_engine.augmented.system import System
from da_engine.augmented.views import Report, View
from da_engine.beliefs import SHORTEST_LEAP, Belief, Gaussian
from da_engine.methods.filter import Departures, Filter
from da_engine.observing.network import Network
from da_engine.observing.observations import runs
from da_engine.observing.observed import LOG_TWO_PI, Recurrence
from da_engine.outcomes import Track
from da_engine.record import Record
from da_engine.roots import SMALL, Affine, conditioned, filter_affine
from da_engine.spec.methods import KalmanFilter as Spec

_STEPS_AT_ONCE = 2000


class KalmanFilter(Filter):
    """A small affine system runs many cycles in one compiled call: each is a microsecond's work.

    Which way a cycle goes depends on that cycle alone, so the division into batches changes no bit.
    """

    belief: Gaussian

    def __init__(self, system: System, rng: np.random.Generator, spec: Spec) -> None:
        super().__init__(system, rng)
        self.belief = Gaussian.from_prior(system)
        self._factor = spec.inflation.factor if spec.inflation else 1.0
        plan, control = system.plan, system.plan.spec.quality_control
        is_checked = plan.limits is not None or (control and control.max_sigma is not None)
        self._is_plain = system.is_affine and plan.size <= SMALL and not is_checked
        self._sensors: WeakKeyDictionary[Network, Affine] = WeakKeyDictionary()

    def analyse(self, departures: Departures) -> float:
        misfit = self.update(self.belief, departures)
        self.belief.inflate(self._factor)
        return misfit

    def update(self, belief: Belief, departures: Departures) -> float:
        assert isinstance(belief, Gaussian)
        return condition(belief, departures.d, departures.Y)

    def assimilate_all(self, observed: Iterable[Recurrence], record: Record) -> None:
        for recurrence in observed:
            network = recurrence.network
            if not self._is_plain or not network.is_affine or network.R.correlation:
                super().assimilate_all([recurrence], record)
                continue
            for part, is_regular in self._parts(recurrence):
                if not (is_regular and self._at_once(part, record)):
                    super().assimilate_all([part], record)

    def _parts(self, recurrence: Recurrence) -> Iterator[tuple[Recurrence, bool]]:
        """A cycle is not regular if it is at step 0, or after a gap that is better leapt."""
        gaps = np.diff(recurrence.steps, prepend=self.belief.step)
        is_regular = (gaps > 0) & (gaps <= SHORTEST_LEAP)
        bounds = runs(recurrence.steps // _STEPS_AT_ONCE * 2 + is_regular).tolist()
        for start, stop in pairwise(bounds):
            yield recurrence[start:stop], is_regular[start]

    def _at_once(self, part: Recurrence, record: Record) -> bool:
        """False, with nothing changed, if it overflows: the cycles one by one will say where."""
        belief, plan, network = self.belief, self.system.plan, part.network
        assert belief.root is not None
        if network not in self._sensors:
            self._sensors[network] = self._affine(replace(next(iter(part)), offset=None))
        mean, root, forecasts, analyses, fits, misfits = filter_affine(
            belief.mean[0],
            belief.root,
            belief.step,
            part.steps,
            part.y if part.offset is None else part.y - part.offset,
            self._model,
            self._sensors[network],
            network.R.sd,
            self._report,
            plan.step_noise.root,
            plan.analysis_noise.root,
            self._factor,
            record.wants("background") or record.wants("between"),
        )
        if not np.isfinite(misfits.sum() + fits.sum() + analyses.sum() + forecasts.sum()):
            return False

        if belief.step == 0:
            record.note("between", belief)
        if forecasts.size:
            passed = Track(np.arange(belief.step, part.steps[-1]) + 1, *forecasts)
            is_observed = np.isin(passed.step, part.steps)
            record.note_track("background", passed[is_observed])
            record.note_track("between", passed[~is_observed])
        record.note_track("analysis", Track(part.steps, *analyses))
        noted, rows = record.fits, part.rows
        noted.innovation[rows], noted.background_variance[rows], noted.residual[rows] = fits
        noted.error_variance[rows] = network.R.variances
        densities = -(misfits + (rows.shape[1] * LOG_TWO_PI + network.R.log_determinant)) / 2
        record.log_likelihood = float(np.append(record.log_likelihood, densities).cumsum()[-1])
        belief.mean, belief.root, belief.step = mean[None], root, int(part.steps[-1])
        record.progress(belief.step)
        return True

    @cached_property
    def _model(self) -> Affine:
        size = self.system.plan.size
        matrix, constant = np.eye(size), np.zeros((1, size))
        self.system.advance(constant, self.belief.step, 1, matrix)
        return Affine(matrix, constant[0])

    @cached_property
    def _report(self) -> Affine:
        return self._affine(Report(self.system))

    def _affine(self, view: View) -> Affine:
        size, step = self.system.plan.size, self.belief.step
        origin = np.zeros((1, size))
        matrix = view.tangent(origin, step, np.eye(size))
        return Affine(matrix.copy(), view.apply(origin, step)[0].copy())


def condition(belief: Gaussian, d: Floats, Y: Floats) -> float:
    assert belief.root is not None
    belief.root, move, misfit = conditioned(belief.root, d, Y)
    belief.mean += move
    return misfit
