"""Findings on a tuning: which settings the record does not fix, and whether the fit helps."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.plan.tunable import Tunable
from da_engine.results.bootstrap import paired_gain
from da_engine.results.findings import Finding
from da_engine.results.findings.remedies import rounded
from da_engine.results.tuned import Fitted, Peak

_SLIGHTLY_WORSE = 0.01
"""A share of the RMSE that is a fair price for an honest spread."""


def tuning_findings(
    tunables: Sequence[Tunable], peak: Peak, fitted: dict[str, Fitted], left_out: int
) -> Iterator[Finding]:
    if not peak.converged:
        message = "The search ran out of steps. Post the spec as a stream, and tune that again."
        yield Finding(code="not_converged", message=message)
    variances = peak.covariance.diagonal()
    for k, (path, each) in enumerate(fitted.items()):
        if peak.widening[k] > 1 and each.sd:
            message = (
                f"The sd of {path} assumes Gaussian errors of steady size, but a few stretches of "
                "the record weigh heavily on it. A robust sd, which allows for that, is "
                f"{rounded(each.sd * peak.widening[k], 2)}."
            )
            yield Finding(code="sd_understated", message=message)
        if np.isnan(variances[k]) and np.isnan(peak.reach[k, 0]).all():
            message = (
                f"The likelihood hardly depends on {path}, which keeps its value. Either nothing "
                "in the record bears on it, or the rows have variances of their own."
            )
            yield Finding(code="no_effect", message=message)
        elif np.isnan(variances[k]):
            side = "lower" if np.isnan(peak.reach[k, 1, 0]) else "higher"
            message = (
                f"The likelihood is as good for any {side} {path} than {each.mean:.3g}: the record "
                "bounds it on one side only. It may be too short, or the setting not needed."
            )
            yield Finding(code="at_limit", message=message)
        elif _is_vague(tunables[k], each):
            message = (
                f"The record is too short to fix {path}: anything from {each.lower:.2g} to "
                f"{each.upper:.2g} fits. Tune again when there is more, or fit fewer settings."
            )
            yield Finding(code="record_too_short", message=message)
    adrift = [path for path, v in zip(fitted, variances, strict=True) if np.isinf(v)]
    for i, j in combinations(np.flatnonzero(np.isfinite(variances)).tolist(), 2):
        if peak.covariance[i, j] ** 2 > 0.99 * variances[i] * variances[j]:
            adrift += [tunables[i].path, tunables[j].path]
    if adrift:
        message = (
            f"The record cannot tell {' from '.join(dict.fromkeys(adrift))}: other values along a "
            "ridge fit as well. Fit one of them, and hold the rest."
        )
        yield Finding(code="confounded", message=message)
    if left_out:
        message = f"{left_out} observation(s) fail quality_control.max_sigma, and took no part."
        yield Finding(code="outliers_left_out", message=message)


def _is_vague(tunable: Tunable, fitted: Fitted) -> bool:
    """Whether the interval spans two powers of ten, or most of a bounded range."""
    if fitted.lower is None or fitted.upper is None:
        return False
    if np.isfinite(tunable.upper):
        return fitted.upper - fitted.lower > 0.8 * (tunable.upper - tunable.lower)
    return fitted.upper - tunable.lower > 100 * (fitted.lower - tunable.lower)


def forecast_findings(steps: Ints, before: Floats, after: Floats, seed: int) -> list[Finding]:
    """Warn if the innovations of the fit, `after`, are larger than those of the spec, `before`."""
    both = np.isfinite(before) & np.isfinite(after)
    if not (gain := paired_gain(steps, before, after, seed)):
        return []
    was = float(np.sqrt(np.mean(before[both] ** 2)))
    if -gain.rmse <= _SLIGHTLY_WORSE * was:
        return []
    message = (
        "The fit is likelier, but forecasts worse: from each analysis to the next observations its "
        f"RMSE is {rounded(was - gain.rmse)}, where the spec that it started from has "
        f"{rounded(was)}."
    )
    if gain.interval:
        low, high = (rounded(-end, 2) for end in gain.interval[::-1])
        chance = "which may be chance" if gain.interval[1] >= 0 else "which is more than chance"
        message += f" The rise lies between {low} and {high} (95%), {chance}."
    message += (
        " A likelihood misleads when the errors are not as the spec assumes, as when sensors err "
        "together. Compare hindcasts of both specs before you take this one."
    )
    return [Finding(code="forecasts_worse", message=message)]
