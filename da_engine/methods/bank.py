"""One method run at several values of the memory's settings, and weighed by its likelihood.

The settings change only the covariance of the observations, which no regression can see. All
copies draw the same random numbers, so that an ensemble's likelihood is smooth in the settings.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import accumulate
from typing import get_args

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp
from da_engine.methods.base import Method
from da_engine.methods.record import Record, Role
from da_engine.plan.memory_nodes import MemoryPosterior, can_interpolate, nodes_of
from da_engine.plan.screening import Verdict
from da_engine.results.checkpoint import Arrays, prefixed, within
from da_engine.results.findings import Finding
from da_engine.results.findings.memory import node_findings
from da_engine.results.outcomes import Fits
from da_engine.spec.methods import WindowedSpec
from da_engine.spec.sensors import QualityControl
from da_engine.state.beliefs import Belief
from da_engine.state.mixture import Mixture
from da_engine.state.observed import Observed
from da_engine.state.system import System


class _Draft(Record):
    """One copy's record, in which the first copy to check a step's observations decides for all.

    Likelihoods compare only if they are of the same observations.
    """

    def __init__(self, whole: Record, count: int, decided: dict[int, Observed]) -> None:
        roles = [role for role in get_args(Role) if whole.wants(role)]
        super().__init__(np.full(count, Verdict.USED, dtype=np.int8), roles, whole.progress)
        self._decided, self.on_analysis = decided, whole.on_analysis

    def check_background(
        self,
        observed: Observed,
        predicted: Floats,
        variance: Floats,
        control: QualityControl | None,
    ) -> Observed:
        if passed := self._decided.get(observed.step):
            super().check_background(observed, predicted, variance, None)
            return passed
        passed = super().check_background(observed, predicted, variance, control)
        self._decided[observed.step] = passed
        return passed


class Bank(Method):
    belief: Mixture

    def __init__(
        self,
        system: System,
        rng: np.random.Generator,
        build: Callable[[System, np.random.Generator], Method],
    ) -> None:
        super().__init__(system, rng)
        plan = system.plan
        self._axes = plan.axes
        self._copies = [
            build(System(plan.given(values), system.model), deepcopy(rng))
            for values in nodes_of(self._axes)
        ]
        for copy in self._copies:
            copy.system.regressions = system.regressions  # they meet the same predictors
            copy.system.curves.follow(system.curves)
        self._log_likelihood = np.zeros(len(self._copies))
        """Of each copy; NaN once it has blown up."""
        self._products = (
            np.zeros((len(self._copies),) * 2) if plan.spec.method.ensemble_size else None
        )
        """The sum over cycles of the outer product of their log-likelihoods."""
        self._counts = np.zeros(2, dtype=np.int64)
        """Of observations and of cycles."""
        self._weigh()

    @property
    def beliefs(self) -> list[Belief]:
        return [self._copies[node].belief for node in self._live()]

    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        rows = np.concatenate([observed.rows for observed in cycle])
        # A draft holds this cycle's observations alone, so they are numbered anew.
        ends = accumulate(len(observed.rows) for observed in cycle)
        cycle = [
            replace(observed, rows=np.arange(end - len(observed.rows), end))
            for observed, end in zip(cycle, ends, strict=True)
        ]
        drafts, before = self._run(
            lambda copy, draft: copy.assimilate(cycle, draft), record, len(rows)
        )
        # Only differences from the first copy are kept, which a long record cannot drown.
        first, gains = next(iter(drafts.values())), np.zeros(len(self._copies))
        for node, draft in drafts.items():
            gains[node] = draft.log_likelihood - first.log_likelihood
        self._log_likelihood += gains
        if self._products is not None:
            self._products += np.outer(gains, gains)
        self._counts += len(rows), 1
        self._weigh()

        after = self.belief
        record.log_likelihood += (
            first.log_likelihood + after.posterior.log_evidence - before.posterior.log_evidence
        )
        record.fits.put(rows, _fits(drafts, first.fits, before, after))
        # A window's analysis reaches back over its steps, where a filter's does not.
        is_windowed = isinstance(self.system.plan.spec.method, WindowedSpec)
        for role in get_args(Role):
            is_forecast = role == "background" or (role == "between" and not is_windowed)
            _note(record, role, drafts, before if is_forecast else after)
        likeliest = drafts[after.nodes[after.weights.argmax()]]
        record.keep_latest(likeliest.findings)
        record.windows += likeliest.windows
        record.descents += likeliest.descents

    def run_to(self, step: int, record: Record) -> None:
        drafts, _ = self._run(lambda copy, draft: copy.run_to(step, draft), record, 0)
        self._weigh()
        for role in get_args(Role):
            _note(record, role, drafts, self.belief)

    def findings(self) -> list[Finding]:
        mixture = self.belief
        likeliest = self._copies[mixture.nodes[mixture.weights.argmax()]]
        return [*likeliest.findings(), *node_findings(mixture.posterior)]

    def set_inputs(self, steps: Ints, numbers: Ints, values: Floats) -> None:
        super().set_inputs(steps, numbers, values)
        for copy in self._copies:
            copy.set_inputs(steps, numbers, values)

    def hold_inputs(self, inputs: Mapping[int, float]) -> None:
        super().hold_inputs(inputs)
        for copy in self._copies:
            copy.hold_inputs(inputs)

    def save(self) -> Arrays:
        arrays: Arrays = {"log_likelihood": self._log_likelihood, "counts": self._counts}
        arrays |= self.system.regressions.save()
        if self._products is not None:
            arrays["products"] = self._products
        for node in self._live():
            arrays |= prefixed(self._copies[node].save(), f"copy{node}.")
        return arrays | prefixed(self.system.prescribed.save(self.belief.step), "known.")

    def load(self, step: int, arrays: Arrays) -> None:
        self._log_likelihood = arrays["log_likelihood"].copy()
        self._counts = arrays["counts"].copy()
        if self._products is not None:
            self._products = arrays["products"].copy()
        for node in self._live():
            self._copies[node].load(step, within(arrays, f"copy{node}."))
        self.system.prescribed.load(within(arrays, "known."))
        self._weigh()

    def _live(self) -> list[int]:
        return list(map(int, np.flatnonzero(~np.isnan(self._log_likelihood))))

    def _run(
        self, work: Callable[[Method, Record], None], record: Record, count: int
    ) -> tuple[dict[int, Record], Mixture]:
        """Do the work on each copy, likeliest first. Also returns the survivors' weights so far."""
        before, drafts, decided = self.belief, dict[int, Record](), dict[int, Observed]()
        weights = before.posterior.weights
        for node in sorted(self._live(), key=lambda node: -weights[node]):
            draft = _Draft(record, count, decided)
            try:
                work(self._copies[node], draft)
                if not np.isfinite(draft.log_likelihood):
                    raise BlowUp(self._copies[node].belief.step)
            except (BlowUp, np.linalg.LinAlgError):
                self._log_likelihood[node] = np.nan
                if not can_interpolate(self._axes, self._log_likelihood):
                    raise
                if not drafts:
                    decided.clear()
                self._weigh()
                before = self.belief
            else:
                drafts[node] = draft
        return drafts, before

    def _weigh(self) -> None:
        """Make the belief anew, from the copies and their likelihoods so far."""
        (observations, cycles), scatter = self._counts.tolist(), None
        if self._products is not None and cycles > 1:
            total = np.nan_to_num(self._log_likelihood)
            scatter = (self._products - np.outer(total, total) / cycles) * cycles / (cycles - 1)
        posterior = MemoryPosterior(self._axes, self._log_likelihood.copy(), observations)
        self.belief = Mixture(self.system, [c.belief for c in self._copies], posterior, scatter)


def _fits(drafts: dict[int, Record], judged: Fits, before: Mixture, after: Mixture) -> Fits:
    """The copies' fits as one, with the verdicts and error variances of `judged`."""
    fits = [drafts[node].fits for node in before.nodes]
    innovation, variance = before.blend(
        [each.innovation for each in fits], [each.background_variance for each in fits]
    )
    residual = after.weights @ np.array([drafts[node].fits.residual for node in after.nodes])
    return replace(judged, innovation=innovation, background_variance=variance, residual=residual)


def _note(record: Record, role: Role, drafts: dict[int, Record], mixture: Mixture) -> None:
    if not record.wants(role) or not len(steps := drafts[mixture.nodes[0]].track(role).step):
        return
    tracks = [drafts[node].track(role) for node in mixture.nodes]
    means, variances = mixture.report([t.mean for t in tracks], [t.variance for t in tracks])
    for step, mean, variance in zip(steps.tolist(), means, variances, strict=True):
        record.note_moments(role, step, mean, variance)
