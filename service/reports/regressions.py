"""A regression's coefficients, in the units that its predictors came in."""

from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats, listed
from da_engine.plan import Plan
from da_engine.plan.regression import RegressionTerm
from da_engine.results.standards import Standard, standards_in
from service.reports.page import Section
from service.reports.tables import Table
from service.reports.words import Json, figure
from service.streams.archive import History
from service.streams.stream import OpenStream

_ROWS, _PLOTTED = 100, 4
_MEANING = (
    "A reading is expected to be higher by coefficient * (predictor - centre), for each predictor. "
    "The effect is that of a change by one scale."
)


def regression_section(stream: OpenStream, latest: History, sensors: Sequence[str]) -> Section:
    """Tabulate each term. Of coefficients for each sensor, show those of `sensors` if any."""
    plan, tables = stream.plan, list[Table]()
    checkpoint = stream.archive.checkpoint() if plan.regressions else None
    for term in plan.regressions if checkpoint else ():
        assert checkpoint
        standard = standards_in(plan.regressions, checkpoint.arrays)[term.name]
        mean, sd = _coefficients(plan, term, latest)
        if not term.per_sensor:
            tables.append(_shared(term, standard, mean[0], sd[0]))
            continue
        tables.append(_over_sensors(term, standard, mean, sd))
        sets = term.sets[[plan.sensors.numbers[name] for name in sensors]]
        if sensors or mean.size <= _ROWS:
            chosen = sets[sets >= 0].tolist() if sensors else range(len(mean))
            tables.append(_by_sensor(plan, term, chosen, mean, sd))
    return Section("Regressions", tables)


def clearest_coefficients(plan: Plan, latest: History) -> dict[str, int]:
    """Name the history's columns of the shared coefficients that are most sds from zero."""
    found = []
    for term in plan.regressions:
        if term.block and not term.per_sensor:
            (mean,), (sd,) = _coefficients(plan, term, latest)
            first = plan.estimate_slices[term.name].start
            for place in np.flatnonzero(sd > 0).tolist():
                name = f"{term.name}: {term.predictors[place]}"
                found.append((-abs(mean[place]) / sd[place], name, first + place))
    return {name: column for _, name, column in sorted(found)[:_PLOTTED]}


def analysed_biases(request: Json, result: Json) -> Table:
    """The biases of one analysis. The components of a regression have their predictors' names."""
    rows, total = list[list[str]](), 0
    for bias in request.get("bias", ()):
        moments, shape = result["estimates"][bias["name"]], bias.get("shape")
        mean, sd = moments["mean"] or [], moments["sd"] or []
        names = shape.get("predictors") if isinstance(shape, dict) else None
        for i in range(min(len(mean), _ROWS)):
            label = names[i % len(names)] if names else ""
            place = "" if len(mean) == len(names or "1") else f"[{i}]"
            rows.append([bias["name"] + place, label, figure(mean[i]), figure(sd[i])])
        total += len(mean)
    return Table("Biases", ["Bias", "Predictor", "Mean", "SD"], rows, 2, total)


def _coefficients(plan: Plan, term: RegressionTerm, latest: History) -> tuple[Floats, Floats]:
    """The means and sds, as sets by predictors."""
    at, k = plan.estimate_slices[term.name], len(term.predictors)
    return latest.mean[0, at].reshape(-1, k), np.sqrt(latest.variance[0, at]).reshape(-1, k)


def _shared(term: RegressionTerm, standard: Standard, mean: Floats, sd: Floats) -> Table:
    columns = {"Coefficient": mean, "SD": sd, "Effect": mean * standard.scale}
    return _by_predictor(term.name, term, standard, columns, _MEANING)


def _over_sensors(term: RegressionTerm, standard: Standard, mean: Floats, sd: Floats) -> Table:
    columns = {"Lowest": mean.min(axis=0), "Median": np.median(mean, axis=0)}
    columns |= {"Highest": mean.max(axis=0), "Median SD": np.median(sd, axis=0)}
    caption = f"The coefficients of {len(mean):,} sensors. Choose a sensor to see its own."
    return _by_predictor(f"{term.name}, over the sensors", term, standard, columns, caption)


def _by_predictor(
    title: str, term: RegressionTerm, standard: Standard, columns: dict[str, Floats], caption: str
) -> Table:
    # A predictor without a scale has had no effect, so its coefficient says nothing.
    numbers = np.where(np.isnan(standard.scale), np.nan, [*columns.values()])
    cells = listed(np.vstack([numbers, standard.centre, standard.scale]).T)
    rows = [[name, *map(figure, own)] for name, own in zip(term.predictors, cells, strict=True)]
    if np.isnan(standard.scale).any():
        caption += " A predictor that has never varied has no scale, and no effect."
    return Table(title, ["Predictor", *columns, "Centre", "Scale"], rows, caption=caption)


def _by_sensor(
    plan: Plan, term: RegressionTerm, sets: Sequence[int], mean: Floats, sd: Floats
) -> Table:
    assert term.targets is not None
    rows = [
        [plan.sensors.names[term.targets[own]], name, figure(value), figure(error)]
        for own in sets
        for name, value, error in zip(
            term.predictors, listed(mean[own]), listed(sd[own]), strict=True
        )
    ]
    return Table(f"{term.name}, by sensor", ["Sensor", "Predictor", "Coefficient", "SD"], rows, 2)
