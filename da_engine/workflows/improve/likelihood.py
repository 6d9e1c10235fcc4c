"""The likelihood by which candidate terms are compared, each at the model error that suits it.

At one fixed level the comparison fails. With little model error every wrong system loses the
record, and with much the right term has nothing left to explain.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.screening import Verdict
from da_engine.state.views import Report
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.improve.move import Settings, stated
from da_engine.workflows.improve.runs import Runs
from da_engine.workflows.improve.scales import Scales

_RUNGS, _RUNG = 12, 5.0
"""The model error's levels: from `_RUNG` times the forecasts' errors, each so much lower."""
_SMALL = 50
"""Columns of a system for which an extended Kalman filter is quick."""
_POORER = 0.1
"""A log-likelihood that is lower by this for each row is that of a filter that has lost track."""


@dataclass(frozen=True)
class Fit:
    log_likelihood: float
    rung: int
    coefficient: float
    """Of the last bias, as is `sd`."""
    sd: float


class Likelihood:
    def __init__(self, runs: Runs, scales: Scales) -> None:
        self._runs, self._rows, plan = runs, runs.rows, runs.own
        self._error = stated(plan, "model_error") or {}
        self._error.pop("covariance", None)
        steps = 1 if self._error.get("every") == "analysis" else runs.split.interval
        self._top = np.broadcast_to(scales.variables * _RUNG / steps, plan.n)
        self._common: Settings = {}
        if plan.spec.quality_control:
            # Likelihoods compare only on the same rows: those that pass without any new term.
            verdicts = cycle(resume(plan), runs.rows, (), runs.budget.spend).fits.verdict
            self._rows = runs.rows[np.isin(verdicts, (Verdict.USED, Verdict.INPUT))]
            self._common = {"quality_control": None}

    def without_terms(self) -> Fit | None:
        """Fit the system as it is, and settle which method all later fits use."""
        plan, own = self._runs.own, self.best({}, 0)
        if plan.spec.method.kind == "kf" or plan.size > _SMALL:
            return own
        # An extended Kalman filter draws nothing at random, so small differences mean something.
        exact = self.best(method := {"method": {"kind": "kf"}}, 0)
        least = own.log_likelihood - _POORER * len(self._rows) if own else -np.inf
        if exact is None or exact.log_likelihood < least:
            return own
        self._common |= method
        return exact

    def best(self, settings: Settings, rung: int) -> Fit | None:
        """Lower the model error from `rung`, for as long as that raises the likelihood."""
        best = None
        for at in range(rung, _RUNGS):
            error = self._error | {"variance": (self._top / _RUNG**at).tolist()}
            every = self._common | settings | {"model_error": error}
            fit = self._runs.attempt(self._runs.own, every, partial(self._fit, at))
            if best and (fit is None or fit.log_likelihood <= best.log_likelihood):
                break
            if fit is None and at > rung + 1:
                break
            best = fit
        return best

    def _fit(self, rung: int, plan: Plan) -> Fit | None:
        method = resume(plan)
        total = cycle(method, self._rows, (), self._runs.budget.spend).log_likelihood
        mean, variance = method.belief.moments(Report(method.system))
        at = plan.estimate_slices[plan.biases[-1].name].start if plan.biases else 0
        return Fit(total, rung, mean[at], np.sqrt(variance[at])) if np.isfinite(total) else None
