"""What a method writes down as it works."""

from collections.abc import Callable, Collection
from typing import Literal

import numpy as np

from da_engine.arrays import Floats
from da_engine.beliefs import Belief
from da_engine.errors import BlowUp
from da_engine.findings import Finding
from da_engine.observed import Observed
from da_engine.outcomes import Fits, Track
from da_engine.screening import Verdict, Verdicts
from da_engine.spec.sensors import QualityControl
from da_engine.views import Report
from da_engine.windows import WindowReport

Role = Literal["analysis", "background", "between", "initial"]
"""At observed steps, after and before; at the steps between them; at the starts of windows."""

Progress = Callable[[int], None]
"""Told the step that the work has reached. It may raise, to cancel."""


class Record:
    def __init__(self, verdicts: Verdicts, roles: Collection[Role], progress: Progress) -> None:
        self.fits = Fits.blank(verdicts)
        self.log_likelihood = 0.0
        self.findings: list[Finding] = []
        self.windows: list[WindowReport] = []
        self.descents: list[list[float]] = []
        """For each window: its first cost, then the cost of each control that was tried."""
        self.progress = progress
        self._tracks: dict[Role, list[tuple[int, Floats, Floats]]] = {role: [] for role in roles}

    def wants(self, role: Role) -> bool:
        return role in self._tracks

    def note(self, role: Role, belief: Belief) -> None:
        if role in self._tracks:
            self.note_moments(role, belief.step, *belief.moments(Report(belief.system)))

    def note_moments(self, role: Role, step: int, mean: Floats, variance: Floats) -> None:
        if not np.isfinite(mean).all() or np.isinf(variance).any():
            raise BlowUp(step)
        if role in self._tracks:
            self._tracks[role].append((step, mean, variance))

    def amend(self, role: Role, belief: Belief) -> None:
        """Replace the last note."""
        if role in self._tracks:
            self._tracks[role].pop()
            self.note(role, belief)

    def passing(self, belief: Belief) -> None:
        self.note("between", belief)
        self.progress(belief.step)

    def track(self, role: Role) -> Track:
        nothing = (0, np.empty(0), np.empty(0))
        steps, means, variances = zip(*self._tracks[role] or [nothing], strict=True)
        track = Track(np.array(steps), np.array(means), np.array(variances))
        return track[: len(self._tracks[role])]

    def confront(
        self,
        observed: Observed,
        predicted: Floats,
        variance: Floats,
        control: QualityControl | None,
    ) -> Observed:
        """Note the innovations, and return the observations that pass the background check."""
        fits, rows, error = self.fits, observed.rows, observed.network.R.variances
        fits.innovation[rows] = innovation = observed.y - predicted
        fits.background_variance[rows] = variance
        fits.error_variance[rows] = error
        if not np.isfinite(predicted.sum() + variance.sum()):
            raise BlowUp(observed.step)
        if control is None or control.max_sigma is None:
            return observed
        needed = (innovation / control.max_sigma) ** 2 - variance
        far = needed > error
        if not far.any():
            return observed
        kept = np.isfinite(needed) if control.action == "downweight" else ~far
        fits.verdict[rows[far]] = Verdict.DOWNWEIGHTED
        fits.verdict[rows[~kept]] = Verdict.FAR_FROM_BACKGROUND
        fits.error_variance[rows[far & kept]] = needed[far & kept]
        return observed.revised(kept, fits.error_variance[rows])
