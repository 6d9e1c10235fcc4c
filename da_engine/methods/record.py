"""What a method writes down as it works."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp
from da_engine.numerics.compiling import compiled
from da_engine.plan.screening import Verdict, Verdicts
from da_engine.results.findings import Finding
from da_engine.results.outcomes import Fits, Track
from da_engine.results.windows import WindowReport
from da_engine.spec.sensors import QualityControl
from da_engine.state.beliefs import Belief
from da_engine.state.observed import Observed
from da_engine.state.views import ModelState, Report, View

Role = Literal["analysis", "background", "between", "initial"]
"""At observed steps, after and before; at the steps between them; at the starts of windows."""

Progress = Callable[[int], None]
"""Told the step that the work has reached. It may raise, to cancel."""

MembersCallback = Callable[[Sequence[int], Floats], None]
"""Shown the steps at which some cycles end, and the members (steps, K, N) at each of them."""


class Record:
    def __init__(
        self,
        verdicts: Verdicts,
        roles: Collection[Role],
        progress: Progress,
        on_members: MembersCallback | None = None,
    ) -> None:
        self.fits = Fits.blank(verdicts)
        self.log_likelihood = 0.0
        self.findings: list[Finding] = []
        self.windows: list[WindowReport] = []
        self.descents: list[list[float]] = []
        """For each window: its first cost, then the cost of each control that was tried."""
        self.progress, self._on_members = progress, on_members
        self.on_analysis: Callable[[Belief], None] | None = None
        """Shown each analysis, whether or not that role is wanted."""
        self._report: View | None = None
        self._notes: dict[Role, list[tuple[int, Floats, Floats]]] = {role: [] for role in roles}
        """What has been noted since the role's last track."""
        self._tracks: dict[Role, list[Track]] = {role: [] for role in roles}

    def wants(self, role: Role) -> bool:
        return role in self._tracks

    def note(self, role: Role, belief: Belief) -> None:
        if self.on_analysis and role == "analysis":
            self.on_analysis(belief)
        if role in self._tracks:
            if self._report is None:
                plan = belief.system.plan
                self._report = Report(belief.system) if plan.estimate_slices else ModelState(plan.n)
            self.note_moments(role, belief.step, *belief.moments(self._report))

    def note_moments(self, role: Role, step: int, mean: Floats, variance: Floats) -> None:
        if not _is_sound(mean, variance):
            raise BlowUp(step)
        if role in self._notes:
            self._notes[role].append((step, mean, variance))

    def note_track(self, role: Role, track: Track) -> None:
        if role in self._tracks and len(track):
            self._gather(role)
            self._tracks[role].append(track)

    def note_members(self, steps: Sequence[int], members: Floats) -> None:
        """Show the members to whoever asked for them. They are too many to keep."""
        if self._on_members:
            self._on_members(steps, members)

    def mark(self, cycle: Sequence[Observed]) -> Callable[[], None]:
        """A function that takes back all that is about to be written of this cycle."""
        rows = np.concatenate([observed.rows for observed in cycle])
        verdicts, total, findings = self.fits.verdict[rows], self.log_likelihood, self.findings[:]
        growing: list[list[Any]] = [self.windows, self.descents, *self._notes.values()]
        lengths = [len(each) for each in growing]

        def rewind() -> None:
            self.fits.verdict[rows], self.log_likelihood = verdicts, total
            self.findings[:] = findings
            for each, length in zip(growing, lengths, strict=True):
                del each[length:]

        return rewind

    def keep_latest(self, findings: Iterable[Finding]) -> None:
        """Add findings, each in place of any earlier one with its code."""
        latest = {finding.code: finding for finding in (*self.findings, *findings)}
        self.findings[:] = latest.values()

    def amend(self, role: Role, belief: Belief) -> None:
        """Replace the last note."""
        if role in self._tracks:
            self._tracks[role] = [self.track(role)[:-1]]
            self.note(role, belief)

    def passing(self, belief: Belief) -> None:
        self.note("between", belief)
        self.progress(belief.step)

    def track(self, role: Role) -> Track:
        """All that has been noted in a role; empty if it was not wanted."""
        self._gather(role)
        if not self._tracks.get(role):
            return Track(np.empty(0, dtype=np.int64), np.empty((0, 0)), np.empty((0, 0)))
        self._tracks[role] = [Track.join(self._tracks[role])]
        return self._tracks[role][0]

    def _gather(self, role: Role) -> None:
        if notes := self._notes.get(role):
            # A lone note, as of one large analysis, needs no copy.
            columns = zip(*notes, strict=True)
            stacked = (np.asarray(c[0])[None] if len(c) == 1 else np.array(c) for c in columns)
            self._tracks[role].append(Track(*stacked))
            notes.clear()

    def check_background(
        self,
        observed: Observed,
        predicted: Floats,
        variance: Floats,
        control: QualityControl | None,
    ) -> Observed:
        """Note the innovations, and return the observations that pass the background check."""
        fits, rows, error = self.fits, observed.rows, observed.operator.R.variances
        columns = fits.innovation, fits.background_variance, fits.error_variance
        if not _note_innovations(*columns, rows, observed.y, predicted, variance, error):
            raise BlowUp(observed.step)
        if control is None or control.max_sigma is None:
            return observed
        needed = (fits.innovation[rows] / control.max_sigma) ** 2 - variance
        far = needed > error
        if not far.any():
            return observed
        kept = np.isfinite(needed) if control.action == "downweight" else ~far
        fits.verdict[rows[far]] = Verdict.DOWNWEIGHTED
        fits.verdict[rows[~kept]] = Verdict.FAR_FROM_BACKGROUND
        fits.error_variance[rows[far & kept]] = needed[far & kept]
        return observed.revised(kept, fits.error_variance[rows])


@compiled
def _is_sound(mean: Floats, variance: Floats) -> bool:
    """Whether the moments are finite. A variance may be NaN, for a belief without a spread."""
    faults = 0
    for i in range(len(mean)):
        faults += (not abs(mean[i]) < np.inf) | (variance[i] == np.inf)
    return faults == 0


@compiled
def _note_innovations(
    innovations: Floats, backgrounds: Floats, errors: Floats, rows: Ints, y: Floats,
    predicted: Floats, variance: Floats, error: Floats,
) -> bool:  # fmt: skip
    """Write the innovations and their variances, and say whether the background is finite."""
    total = 0.0
    for j in range(len(rows)):
        innovations[rows[j]] = y[j] - predicted[j]
        backgrounds[rows[j]], errors[rows[j]] = variance[j], error[j]
        total += predicted[j] + variance[j]
    return abs(total) < np.inf
