"""Taking one run through its observations, and judging how it did."""

from collections.abc import Iterable
from functools import partial
from typing import get_args

import numpy as np

from da_engine.core.arrays import number
from da_engine.core.errors import BlowUp
from da_engine.methods.base import Method
from da_engine.methods.record import Progress, Record, Role
from da_engine.plan.observations import Observations
from da_engine.results.estimates import estimates_in
from da_engine.results.experiment import Replicate, Scores
from da_engine.results.findings import Finding
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.findings.experiments import diverged, lost_truth
from da_engine.results.findings.windows import window_findings
from da_engine.results.sketches.trial import Sketcher
from da_engine.results.sums import Sums
from da_engine.results.windows import WindowSummary, summarise
from da_engine.state.beliefs import Ensemble, Gaussian
from da_engine.state.views import Report
from da_engine.workflows.curves import sketch_curves
from da_engine.workflows.cycling import cycle
from da_engine.workflows.experiment.leads import LeadScorer
from da_engine.workflows.experiment.scoring import Scorer


def failed(message: str, step: int | None = None) -> Replicate:
    return Replicate(diverged=True, diverged_step=step, findings=[diverged(message)])


class Assessment:
    """Runs one trial, with a scorer if there is a truth and a sketcher if it is to be plotted."""

    def __init__(
        self,
        method: Method,
        burn_in: int,
        scorer: Scorer | None,
        sketcher: Sketcher | None,
        progress: Progress,
        by_lead: LeadScorer | None = None,
    ) -> None:
        self._method, self._plan, self._burn_in = method, method.system.plan, burn_in
        self._scorer, self._sketcher, self._progress = scorer, sketcher, progress
        self._by_lead = by_lead
        self._roles = get_args(Role) if scorer else ("analysis",) if sketcher else ()
        self._sums = Sums.empty()
        self._log_likelihoods: list[float] = []
        self._findings: dict[str, Finding] = {}
        self._windows: WindowSummary | None = None

    def run(self, stretches: Iterable[Observations]) -> Replicate:
        method, plan = self._method, self._plan
        try:
            for rows in stretches:
                self._assimilate(rows)
            self._sketch_posterior()
            estimates = estimates_in(plan, *method.belief.moments(Report(method.system)))
            findings = [*self._findings.values(), *consistency_findings(plan, self._sums)]
            findings += method.findings()
            self._forecast()
        except BlowUp as blow_up:
            return failed(str(blow_up), blow_up.step)
        finally:
            if self._sketcher:
                self._sketcher.finish()

        scores, lost = self._scores(), None
        if self._scorer:
            lost = self._scorer.lost_at(scores.chi2_ratio or 0, plan.spec.method)
        if lost is not None:
            findings.insert(0, lost_truth(plan, lost))
        return Replicate(
            diverged=lost is not None,
            diverged_step=lost,
            scores=scores,
            estimates=estimates,
            windows=self._windows,
            findings=findings + window_findings(self._windows),
        )

    def _assimilate(self, rows: Observations) -> None:
        on_members, burn_in = self._sketcher.on_members if self._sketcher else None, self._burn_in
        run = partial(self._by_lead.assimilate, rows.step) if self._by_lead else None
        record = cycle(self._method, rows, self._roles, self._progress, on_members, run)
        scored = (rows.step > burn_in) | (burn_in == 0)
        cycle_of = self._plan.spec.method.cycle_of
        self._sums = self._sums.plus(
            rows.where(scored), record.fits.where(scored), cycle_of, self._plan
        )
        if scored.all():
            self._log_likelihoods.append(record.log_likelihood)
        self._findings |= {finding.code: finding for finding in record.findings}
        counted = [window for window in record.windows if window.last > burn_in or not burn_in]
        self._windows = summarise([self._windows, *counted])
        self._add_tracks(record)
        if self._sketcher:
            self._sketcher.add_observations(rows, record.fits)
            self._sketcher.add_windows(record.windows, record.descents)
            curves = sketch_curves(
                self._method, record.track("analysis"), self._sketcher.true_values
            )
            self._sketcher.curves = curves(self._sketcher.curves)

    def _add_tracks(self, record: Record) -> None:
        if self._scorer:
            self._scorer.add(record)
        if self._sketcher:
            self._sketcher.add_tracks(record.track("analysis"), record.track("between"))

    def _sketch_posterior(self) -> None:
        belief = self._method.belief
        root = belief.root if isinstance(belief, Gaussian) else None
        if self._sketcher and (isinstance(belief, Ensemble) or root is not None):
            self._sketcher.add_posterior(belief.states, root)

    def _forecast(self) -> None:
        """Run on from the last analysis to the end of the truth."""
        if self._scorer and self._method.belief.step < self._scorer.final_step:
            record = Record(np.empty(0, dtype=np.int8), self._roles, self._progress)
            self._method.run_to(self._scorer.final_step, record)
            record.note("between", self._method.belief)
            self._add_tracks(record)

    def _scores(self) -> Scores:
        statistics = self._sums.statistics()
        scores = self._scorer.scores() if self._scorer else Scores()
        scores.innovation_rms, scores.chi2_ratio = statistics.innovation_rms, statistics.chi2_ratio
        if self._log_likelihoods:
            scores.log_likelihood = number(sum(self._log_likelihoods))
        return scores
