"""Findings on predictors: those that were missing, and those that innovations depend on."""

import json
from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.plan import Plan
from da_engine.results.findings import Finding, significance
from da_engine.results.predictor_sums import FIRST_SENSOR, TOGETHER
from da_engine.results.sums import Sums

_LEVEL, _LEAST_CORRELATION = 0.001, 0.1
"""The chance of a false finding, and the correlation below which a change is not worth making."""
_MOST_NAMED = 5


def missing_predictors(
    names: Sequence[str], counts: Ints, what: str = "observations"
) -> list[Finding]:
    """Word `counts` (2, names): how many of `what` needed each, and how many lacked it."""
    needed, lacking = counts
    worst = [k for k in np.argsort(-lacking, kind="stable").tolist() if lacking[k]]
    if not worst:
        return []
    listed = "; ".join(
        f"{names[k]!r} in {lacking[k]:,} of {needed[k]:,} {what}" for k in worst[:_MOST_NAMED]
    )
    if more := len(worst[_MOST_NAMED:]):
        listed += f"; and {more} more"
    message = f"Predictors were missing, and counted as their means: {listed}."
    if (lacking == needed)[worst].any():
        message += " Send each under exactly that name."
    return [Finding(code="missing_predictors", message=message)]


def predictor_findings(plan: Plan, sums: Sums) -> list[Finding]:
    held = sums.predictors
    if not held.names:
        return []
    found = missing_predictors(held.names, held.counts)
    if plan.spec.method.kind == "none":
        return found  # nothing corrects a free run, so its errors last, and follow any trend
    correlations, chances = significance.slope_test(held.slopes)
    # Half of the chance is for all observations together, and half is shared among the sensors.
    level = np.full(len(chances), _LEVEL / 2 / chances[0].size)
    level[FIRST_SENSOR:] /= max(len(chances) - FIRST_SENSOR, 1)
    stands_out = (chances < level[:, None, None]) & (abs(correlations) >= _LEAST_CORRELATION)
    correlations = np.where(stands_out, correlations, 0)
    strength = abs(correlations).max(axis=(1, 2))
    if strength[TOGETHER]:
        found.append(_depends(plan, sums, TOGETHER, correlations[TOGETHER]))
    elif strength[FIRST_SENSOR:].any():
        row = FIRST_SENSOR + int(strength[FIRST_SENSOR:].argmax())
        found.append(_depends(plan, sums, row, correlations[row]))
    return found


def _depends(plan: Plan, sums: Sums, row: int, correlations: Floats) -> Finding:
    """`correlations` (names, 2) are with each predictor and its square; 0 unless significant."""
    held, strength = sums.predictors, abs(correlations).max(axis=1)
    ranked = [k for k in np.argsort(-strength, kind="stable").tolist() if strength[k]]
    curved = {held.names[k] for k in ranked if abs(correlations[k]).argmax()}
    names = [held.names[k] for k in ranked]
    listed = ", ".join(
        f"{'the square of ' * (name in curved)}{name!r} ({max(correlations[k], key=abs):+.2f})"
        for k, name in zip(ranked[:_MOST_NAMED], names, strict=False)
    )
    if more := len(ranked[_MOST_NAMED:]):
        listed += f" and {more} more"
    sensor = row - FIRST_SENSOR
    subject = "Innovations" if sensor < 0 else f"The innovations of {plan.sensors.names[sensor]!r}"
    count = held.slopes.count[row, ranked[0]]
    evidence = f"{subject} correlate with {listed}, over {count:,.0f} observations; 0 is expected."
    # The variance that the strongest explains, in the observations' own units.
    totals = sums.totals
    explained = strength.max() ** 2 * totals.chi2[0] * totals.used[0] / totals.weight[0] ** 2
    means = {
        held.names[k]: held.slopes.usual(row, k) for k in ranked if held.names[k] not in curved
    }
    remedy = _remedy(plan, means, sensor, explained)
    if curved:
        remedy += " To follow a curve, send the square of the predictor as one more."
    return Finding(code="depends_on_predictor", message=evidence + remedy)


def _remedy(plan: Plan, means: dict[str, float], sensor: int, variance: float) -> str:
    """`sensor` is the one that depends on the predictors of these means, or -1 if all do."""
    terms = [term for term in plan.regressions if term.block]
    if sensor >= 0:
        terms = [term for term in terms if term.per_sensor and term.sets[sensor] >= 0]
    users = {name: term.name for term in terms for name in term.predictors}
    remedy = ""
    if unused := [name for name in means if name not in users]:
        # With centres at the means, the term needs no constant that the system did not need before.
        shape = {"kind": "regression", "predictors": unused, "centre": [means[n] for n in unused]}
        taken = {*plan.estimate_slices}
        name = next(n for k in range(len(taken) + 1) if (n := f"regression{k or ''}") not in taken)
        term = {"name": name, "enters": "sensor", "variance": float(f"{variance:.1g}")}
        term["shape"] = shape | ({"per_sensor": True} if sensor >= 0 else {})
        remedy += f" Add {json.dumps(term, ensure_ascii=False)} to bias."
    if used := [name for name in means if name in users]:
        remedy += (
            f" The bias {users[used[0]]!r} has not taken up {used[0]!r}: raise its variance, or "
            "its noise_variance if the coefficient changes."
        )
    return remedy
