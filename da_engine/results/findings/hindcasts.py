"""Findings on forecasts of a record: what beat them, and whether their spread was honest."""

from collections.abc import Iterator, Sequence

import numpy as np

from da_engine.results.findings import Finding
from da_engine.results.findings.remedies import rounded
from da_engine.results.forecasts import COVERED, Hindcast
from da_engine.results.skill import Baseline, LeadSkill

_COVERAGE_MARGIN = 0.05
"""Errors that are not Gaussian move the coverage by this much, with the right variance."""
_BEATEN = {
    "persistence": (
        "the latest value",
        "The analysis or the model loses what the observations said: raise model_error.variance, "
        "or fit it by a tuning.",
    ),
    "climatology": (
        "the mean of the past",
        "The model has no skill so far ahead: estimate a bias, or damp it toward its mean.",
    ),
    "uncorrected": (
        "the uncorrected forecast",
        "The corrections follow noise: lower their variances, or let them fade by a persistence "
        "below 1.",
    ),
}


def hindcast_findings(hindcast: Hindcast, leads: Sequence[LeadSkill]) -> list[Finding]:
    own, uncorrected = hindcast.forecasts, hindcast.baselines["uncorrected"]
    findings = blown_up(int(np.isnan(own.error).sum()), len(own))
    if lost := int((np.isnan(uncorrected.error) & ~np.isnan(own.error)).sum()):
        message = (
            f"{lost:,} of {len(own):,} observations have no uncorrected forecast, as the system "
            "cannot run there without its corrections. That baseline is scored on the rest."
        )
        findings.append(Finding(code="uncorrected_missing", message=message))
    return [*findings, *_beaten(leads), *_miscalibrated(leads)]


def blown_up(count: int, total: int) -> list[Finding]:
    message = (
        f"{count:,} of {total:,} forecasts stopped being finite. They are left out, which flatters "
        "the scores. Try a smaller model.dt, bounds, or shorter leads."
    )
    return [Finding(code="forecasts_blew_up", message=message)] if count else []


def _beaten(leads: Sequence[LeadSkill]) -> Iterator[Finding]:
    for name, (words, remedy) in _BEATEN.items():
        worse = {
            one.lead: (baseline.rmse - baseline.gain.rmse, baseline.rmse)
            for one in leads
            if _is_better(baseline := getattr(one.baselines, name))
        }
        if worse:
            lead, (own, other) = next(iter(worse.items()))
            message = (
                f"At lead {lead} the forecasts are worse than {words}: their RMSE is "
                f"{rounded(own)}, against {rounded(other)}.{_likewise(list(worse)[1:])} {remedy}"
            )
            yield Finding(code=f"worse_than_{name}", message=message)


def _is_better(baseline: Baseline) -> bool:
    if not (baseline.gain and baseline.gain.interval and baseline.rmse is not None):
        return False
    # An error that keeps growing has a wide interval, however plainly it is the larger.
    return baseline.gain.interval[1] < 0 or -baseline.gain.rmse > baseline.rmse


def _miscalibrated(leads: Sequence[LeadSkill]) -> Iterator[Finding]:
    for sign, size, change in ((-1, "narrow", "Raise"), (1, "wide", "Lower")):
        found = [
            (one.lead, one.coverage)
            for one in leads
            if one.coverage is not None
            and one.intervals.coverage
            and sign * (one.coverage - COVERED) > _COVERAGE_MARGIN
            and all(sign * (end - COVERED) > 0 for end in one.intervals.coverage)
        ]
        if found:
            message = (
                f"At lead {found[0][0]} the {COVERED:.0%} intervals are too {size}: they hold "
                f"{found[0][1]:.0%} of the observations.{_likewise([k for k, _ in found[1:]])} "
                f"{change} the variance of model_error or of the sensors, or fit them by a tuning."
            )
            yield Finding(code=f"intervals_too_{size}", message=message)


def _likewise(leads: list[int]) -> str:
    return f" The same holds at {_listed(leads)}." if leads else ""


def _listed(leads: list[int]) -> str:
    if len(leads) > 5:
        return f"{len(leads)} leads from {leads[0]} to {leads[-1]}"
    *first, last = map(str, leads)
    return f"leads {', '.join(first)} and {last}" if first else f"lead {last}"
