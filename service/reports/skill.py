"""Skill against lead: the report of a hindcast, and the plots of an experiment that has leads."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from da_engine.results.forecasts import COVERED
from service.reports import skill_tables
from service.reports.canvas import Plot, drawable
from service.reports.charts import whole_ticks
from service.reports.colours import BLUE, COLOURS, GREEN, ORANGE, PURPLE
from service.reports.page import Picture, Report, Section
from service.reports.tables import best_runs
from service.reports.words import Json, run_label

_BASELINES = {"persistence": ORANGE, "climatology": GREEN, "uncorrected": PURPLE}
_LEAD = "Lead, in model steps"


def fill_hindcast(report: Report, result: Json) -> None:
    leads = result["leads"]
    report.facts["Forecasts scored"] = f"{sum(one['count'] for one in leads):,}"
    pictures = [
        _beside_baselines(leads, "rmse", "RMSE", "The system has skill while it is the lowest."),
        _beside_baselines(leads, "crps", "CRPS", "This judges the spread as well as the mean."),
        _beside_ideal(leads, "bias", "Bias", "Forecast minus observed", 0),
        _beside_ideal(leads, "coverage", "Coverage", "Share in the 90% interval", COVERED),
    ]
    tables = [skill_tables.by_lead(result), skill_tables.gains(result)]
    report.sections.append(Section("Skill", [*pictures, *tables]))
    if len(leads[0]["sensors"] or ()) > 1:
        report.sections.append(Section("Sensors", [skill_tables.by_sensor(leads[0])]))


def runs_against_lead(result: Json) -> list[Picture]:
    """Each run of an experiment, at its best point."""
    runs = [run for run in best_runs(result) if run.get("leads")][: len(COLOURS)]
    if not runs:
        return []
    pictures = []
    for key, name in (("rmse", "RMSE"), ("crps", "CRPS")):
        plot = Plot(_LEAD, name, "half")
        for run, colour in zip(runs, cycle(COLOURS)):
            x, y = ([one[column] for one in run["leads"]] for column in ("lead", key))
            _join(plot, x, y, colour, run_label(run))
        plot.include([0])
        pictures.append(_finished(plot, x, f"{name} against lead"))
    return pictures


def _beside_baselines(leads: Sequence[Json], key: str, name: str, caption: str) -> Picture:
    plot, x = _own(leads, key, name)
    for baseline, colour in _BASELINES.items():
        values = [one["baselines"][baseline][key] for one in leads]
        # Without corrections, the uncorrected forecast would only hide the system's own.
        if values != [one[key] for one in leads]:
            _join(plot, x, values, colour, skill_tables.BASELINES[baseline])
    plot.include([0])
    return _finished(plot, x, f"{name} against lead", caption)


def _beside_ideal(leads: Sequence[Json], key: str, name: str, axis: str, ideal: float) -> Picture:
    plot, x = _own(leads, key, axis)
    plot.level(ideal, "Ideal")
    return _finished(plot, x, f"{name} against lead")


def _own(leads: Sequence[Json], key: str, axis: str) -> tuple[Plot, list[int]]:
    plot, x = Plot(_LEAD, axis, "half"), [one["lead"] for one in leads]
    _join(plot, x, [one[key] for one in leads], BLUE, "The system", zorder=3)
    ends = drawable([one["intervals"][key] or (np.nan, np.nan) for one in leads])
    if plot.include(ends):
        if len(x) > 1:
            plot.axes.fill_between(x, *ends.T, color=BLUE, alpha=0.22, linewidth=0)
        else:
            plot.axes.vlines(x, *ends.T, color=BLUE, alpha=0.25, linewidth=8)
        plot.explain("band", BLUE, "95% interval")
    return plot, x


def _join(
    plot: Plot, x: list[int], y: list[float | None], colour: str, label: str, zorder: int = 2
) -> None:
    """Draw a line through the scores. `Plot.line` would break it where leads are far apart."""
    if plot.include(values := drawable(np.array(y, dtype=float))):
        plot.axes.plot(x, values, "o-", color=colour, linewidth=1.4, markersize=4, zorder=zorder)
        plot.explain("line", colour, label)


def _finished(plot: Plot, x: list[int], title: str, caption: str = "") -> Picture:
    margin = max(0.04 * (x[-1] - x[0]), 0.3)
    plot.axes.set_xlim(x[0] - margin, x[-1] + margin)
    whole_ticks(plot)
    return plot.picture(title, caption)
