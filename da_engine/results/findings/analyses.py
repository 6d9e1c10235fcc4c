"""Findings on one batch or one analysis: its observations, its members and its file."""

from collections.abc import Mapping, Sequence

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.plan.screening import (
    Verdict,
    Verdicts,
    is_analysed,
    is_rejected,
)
from da_engine.results.findings import Finding
from da_engine.results.outcomes import Fits
from da_engine.spec.clock import Time


def rejection_findings(verdicts: Verdicts) -> list[Finding]:
    """A finding if most of a job's own rows were rejected."""
    rejected = verdicts[is_rejected(verdicts)]
    judged = len(rejected) + np.count_nonzero(is_analysed(verdicts))
    if 2 * len(rejected) <= judged:
        return []
    commonest = Verdict(int(np.bincount(rejected).argmax()))
    message = (
        f"{len(rejected):,} of {judged:,} new observations were rejected. The commonest reason: "
        f"{commonest.reason}. Check the data against the settings."
    )
    return [Finding(code="mostly_rejected", message=message)]


def same_place_findings(verdicts: Verdicts) -> list[Finding]:
    """A finding if a batch's rows by index or location, which have these verdicts, clash."""
    if not (count := np.count_nonzero(verdicts == Verdict.SUPERSEDED)):
        return []
    message = (
        f"{count:,} value(s) were superseded by a later row of this batch with the same time and "
        "place. If they are separate observations, give each its `platform` (in a file, "
        "table.platform), and all will count."
    )
    return [Finding(code="same_place", message=message)]


def ensemble_findings(fits: Fits, left_out: Ints) -> list[Finding]:
    findings = []
    if len(left_out):
        message = (
            f"Member(s) {', '.join(map(str, left_out))} (from 0) are not finite, in the forecast "
            "or in `predicted`. They were left out, and come back as missing values: restart them "
            "from another member."
        )
        findings.append(Finding(code="members_left_out", message=message))
    fits = fits[is_analysed(fits.verdict)]
    if blind := int((fits.background_variance <= 1e-24 * fits.error_variance).sum()):
        message = (
            f"The ensemble has no spread at {blind} of {len(fits)} observations, so they changed "
            "nothing. Perturb the members there, or add model_error."
        )
        findings.append(Finding(code="no_spread", message=message))
    return findings


def file_findings(clipped: Mapping[str, int], ignored: Sequence[str]) -> list[Finding]:
    """Findings on ignored fields, and on the values of each that the file could not hold."""
    findings = []
    if clipped:
        where = ", ".join(f"{count} of {name!r}" for name, count in clipped.items())
        message = (
            f"Some values ({where}) do not fit the file's type, packing or valid range, and were "
            "clipped in it. Widen those, or set bounds."
        )
        findings.append(Finding(code="clipped", message=message))
    if ignored:
        message = (
            f"{', '.join(map(repr, ignored))} came back unchanged. Name them in fields if they "
            "belong to the state, or name the others to say that they do not."
        )
        findings.append(Finding(code="fields_ignored", message=message))
    return findings


def late_forecast(time: Time, reached: Time | None) -> Finding:
    message = (
        f"No analysis was made: the forecast is for {time}, and the stream has reached "
        f"{reached}. To redo a cycle, first retract its batch and any later."
    )
    return Finding(code="late_forecast", message=message)


def possible_sentinel(values: Sequence[str]) -> Finding:
    message = (
        f"These were taken as values, but files often mark a gap so: {'; '.join(values[:10])}. If "
        "they are gaps, name them in table.missing and send the file again; in a stream, retract "
        "this batch."
    )
    return Finding(code="possible_sentinel", message=message)
