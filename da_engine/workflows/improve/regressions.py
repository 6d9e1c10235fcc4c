"""The moves that correct sensors by the predictors that their rows keep."""

from collections.abc import Iterator
from math import floor, log10

from da_engine.plan import Plan
from da_engine.spec.regression import Regression
from da_engine.workflows.improve.move import (
    MOST_COLUMNS,
    Amounts,
    Move,
    Settings,
    listed,
    tidy,
    with_biases,
)
from da_engine.workflows.improve.scales import Peers

_FEW = 3


def regression_moves(plan: Plan, peers: Peers) -> Iterator[Move]:
    """On all the unused predictors, on the best alone, and for each sensor on a few."""
    shapes = [b.shape for b in peers.biases(plan).values() if isinstance(b.shape, Regression)]

    def unused(per_sensor: bool) -> list[str]:
        alike = [each for each in shapes if each.per_sensor == per_sensor or peers.count == 1]
        return [name for name in peers.predictors if all(name not in e.predictors for e in alike)]

    if shared := unused(False):
        yield _regression(plan, peers, sorted(shared), False)
    if len(shared) > 1:
        yield _regression(plan, peers, shared[:1], False)
    if (few := unused(True)[:_FEW]) and 1 < peers.count <= MOST_COLUMNS / len(few):
        yield _regression(plan, peers, few, True)


def _regression(plan: Plan, peers: Peers, predictors: list[str], per_sensor: bool) -> Move:
    """Sensors that err together are not so many witnesses, and a regression that takes them for
    independent learns the weather of a few days. So it comes with an error that they share."""
    shape = _shape(peers, predictors) | ({"per_sensor": True} if per_sensor else {})
    on = listed(predictors) if len(predictors) <= 4 else f"{len(predictors)} predictors"
    theirs = peers.biases(plan).items()
    held = next((k for k, b in theirs if b.shape == "uniform" and not b.persistence), None)

    def make(amounts: Amounts) -> tuple[str, Settings]:
        variance = tidy(amounts["variance"] * peers.variance / len(predictors))
        biases = [{"name": "regression", **peers.fields, "shape": shape, "variance": variance}]
        words = f"Correct {peers.words} by a regression on {on}"
        words += f"{', each by its own' * per_sensor} (coefficient variance {variance:g})"
        if "common" not in amounts:
            return f"{words}.", with_biases(plan, *biases)
        common = tidy(amounts["common"] * peers.variance)
        words += f", allowing for an error of variance {common:g} that they share at each time."
        if held is not None:
            return words, with_biases(plan, *biases) | {f"bias.{held}.noise_variance": common}
        white = {"shape": "uniform", "variance": common, "noise_variance": common, "persistence": 0}
        return words, with_biases(plan, *biases, {"name": "common_error", **peers.fields, **white})

    common = {"common": 0.3} if peers.count > 1 else {}
    return Move(make, [{"variance": size} | common for size in (0.01, 0.1)])


def _shape(peers: Peers, predictors: list[str]) -> Settings:
    """Standardised as in the choosing part. Moments that are found on the way would start from a
    day or two, and make the gain depend on which days those were."""
    moments = [peers.predictors[name] for name in predictors]
    scales = [tidy(sd) or 1.0 for _, sd in moments]
    centres = [round(m, 1 - floor(log10(sd))) for (m, _), sd in zip(moments, scales, strict=True)]
    return {"kind": "regression", "predictors": predictors, "centre": centres, "scale": scales}
