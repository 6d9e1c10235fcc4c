"""Fitting a system's settings to its observations, by the likelihood of the innovations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from da_engine.core.arrays import Floats, listed, number
from da_engine.core.columns import runs
from da_engine.core.errors import BlowUp, InputError
from da_engine.numerics.peaks import find_peak
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.plan.tunable import Tunable, changed, check_length, tunables_of, with_variances
from da_engine.results.findings.tuning import forecast_findings, tuning_findings
from da_engine.results.tuned import Fitted, Peak, Surface, Tuned
from da_engine.spec.system import SystemSpec
from da_engine.spec.tuning import TuningSpec
from da_engine.workflows.cycling import cycle, resume

_BLOCKS = 25
"""Of the record. The scatter of their slopes shows how far a fit can be trusted."""
_SCREENINGS = 4
"""The most fits, each without the outliers of the one before."""
_KEPT = Verdict.USED, Verdict.INPUT
_USUAL_EVALUATIONS = 40
"""For each setting. It only paces the progress."""


class _Likelihood:
    """The likelihood of fixed rows, with no background check: rejecting one does not explain it."""

    def __init__(
        self,
        plan: Plan,
        rows: Observations,
        tunables: Sequence[Tunable],
        progress: Callable[[float], None],
    ) -> None:
        self._plan, self._tunables, self._progress = plan, tunables, progress
        self.rows, self.evaluations = rows, 0
        self._known: dict[tuple[bytes, int], Floats] = {}

    def values(self, position: Floats) -> dict[str, float]:
        return {
            k.path: k.value(at) for k, at in zip(self._tunables, position.tolist(), strict=True)
        }

    def keep(self, rows: Observations) -> None:
        self.rows = rows
        self._known.clear()

    def __call__(self, position: Floats, seed: int) -> Floats:
        if (key := (position.tobytes(), seed)) not in self._known:
            self._known[key] = self.at(self.values(position), seed)
        return self._known[key]

    def at(self, values: dict[str, float], seed: int = 0) -> Floats:
        """The log-likelihood by blocks of whole cycles; -inf for values that cannot work."""
        self.evaluations += 1
        bounds = runs(self._plan.spec.method.cycle_of(self.rows.step))
        cuts = bounds[np.unique(np.linspace(0, len(bounds) - 1, _BLOCKS + 1).astype(int))].tolist()
        try:
            spec = changed(self._plan.spec, values)
            spec = spec.model_copy(update={"quality_control": None, "seed": spec.seed + seed})
            method = resume(plan := Plan(spec))
            rows = with_variances(self.rows, self._plan, plan)
            records = (cycle(method, rows[a:b], (), self._report) for a, b in pairwise(cuts))
            blocks = np.array([record.log_likelihood for record in records])
        except (BlowUp, InputError):
            blocks = np.full(len(cuts) - 1, np.nan)
        return blocks if np.isfinite(blocks).all() else np.full(len(blocks), -np.inf)

    def passing(self, position: Floats, rows: Observations) -> Observations:
        """The rows that the background check leaves as they are, at these values."""
        self.evaluations += 1
        plan = Plan(changed(self._plan.spec, self.values(position)))
        record = cycle(resume(plan), with_variances(rows, self._plan, plan), (), self._report)
        return rows[np.isin(record.fits.verdict, _KEPT)]

    def innovations(self, values: dict[str, float], rows: Observations) -> Floats:
        """The errors of the forecasts that a stream with these values makes; NaN if it cannot."""
        try:
            plan = Plan(changed(self._plan.spec, values))
            record = cycle(resume(plan), with_variances(rows, self._plan, plan), (), self._report)
        except (BlowUp, InputError):
            return np.full(len(rows), np.nan)
        return record.fits.innovation

    def _report(self, step: int) -> None:
        """Report progress, which only tends to 1: the number of evaluations is not known."""
        done = self.evaluations / (_USUAL_EVALUATIONS * len(self._tunables))
        self._progress(done / (1 + done))


def tune(
    plan: Plan,
    observations: Observations,
    request: TuningSpec,
    progress: Callable[[float], None] = lambda fraction: None,
) -> tuple[Tuned, SystemSpec]:
    """Fit the settings. Returns the result, and the system with the fitted values."""
    tunables, spec = tunables_of(plan.spec, request), plan.spec
    rows = observations[observations.canonical_order()]
    rows = rows[np.isin(screen(plan, rows, 0), _KEPT)]
    likelihood, position = _Likelihood(plan, rows, tunables, progress), np.zeros(len(tunables))
    is_random = bool(spec.method.ensemble_size)
    for screening in range(_SCREENINGS):
        count = int((likelihood.rows.sensor < len(plan.sensors)).sum())
        check_length(count, tunables)
        with np.errstate(all="ignore"):
            peak = find_peak(likelihood, position, is_random)
        position = peak.position
        if np.isinf(likelihood(position, 0)).any():
            raise InputError("fit", "the run blew up at every value tried; start nearer the truth")
        if screening == _SCREENINGS - 1 or not getattr(spec.quality_control, "max_sigma", None):
            break
        passed = likelihood.passing(position, rows)
        if np.array_equal(passed.value, likelihood.rows.value):
            break
        likelihood.keep(passed)

    if is_random:
        covariance = peak.covariance * np.outer(peak.widening, peak.widening)
        peak = replace(peak, covariance=covariance, widening=np.ones(len(tunables)))
    fitted = {tunable.path: _fitted(tunable, peak, k) for k, tunable in enumerate(tunables)}
    values = {path: each.mean for path, each in fitted.items()}
    findings = list(tuning_findings(tunables, peak, fitted, len(rows) - len(likelihood.rows)))
    before, after = (likelihood.innovations(each, rows) for each in ({}, values))
    tuned = Tuned(
        fitted=fitted,
        log_likelihood=number(likelihood.at(values).sum()),
        initial_log_likelihood=number(likelihood.at({}).sum()),
        observations=count,
        surface=_surface(likelihood, tunables, peak, request.surface) if request.surface else None,
        evaluations=likelihood.evaluations,
        findings=forecast_findings(rows.step, before, after, spec.seed) + findings,
    )
    return tuned, changed(spec, values)


def _fitted(tunable: Tunable, peak: Peak, k: int) -> Fitted:
    """Describe one fit, whose variance is NaN if a side is level, and infinite on a ridge."""
    at = float(peak.position[k])
    mean, sd, ends = tunable.value(at), np.nan, [np.nan, np.nan]
    if np.isfinite(width := np.sqrt(peak.covariance[k, k])):
        sd, ends = width * tunable.slope(at), [tunable.value(at + z * width) for z in (-1.96, 1.96)]
    elif np.isnan(width):
        (near, far), limits = peak.reach[k], (tunable.lower, tunable.upper)
        if np.isnan(near).all():
            mean = tunable.stated
        else:
            sd = max(abs(tunable.value(side) - mean) for side in near if np.isfinite(side))
            ends = [limits[i] if np.isnan(far[i]) else tunable.value(far[i]) for i in (0, 1)]
            sd = sd if np.isfinite(ends).all() else np.nan
    lower, upper = map(number, ends)
    return Fitted(mean=mean, sd=number(sd), lower=lower, upper=upper, start=tunable.stated)


def _surface(
    likelihood: _Likelihood, tunables: Sequence[Tunable], peak: Peak, count: int
) -> Surface:
    """Map the likelihood over three sds each way, or over a wide span where there is none."""
    reach = np.fmin(3 * np.sqrt(peak.covariance.diagonal()), 5)
    lines = np.linspace(peak.position - reach, peak.position + reach, count).T
    heights = np.array([likelihood(np.array(at), 0).sum() for at in product(*lines)])
    values = {k.path: list(map(k.value, line)) for k, line in zip(tunables, lines, strict=True)}
    return Surface(values=values, log_likelihood=listed(heights.reshape(count, -1)))
