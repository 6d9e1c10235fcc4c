"""The report of an improvement."""

import json

from service.reports import improvement_tables as tables
from service.reports.canvas import Plot
from service.reports.charts import whole_ticks
from service.reports.colours import BLUE, GREY
from service.reports.notices import notices
from service.reports.page import Picture, Report, Section
from service.reports.words import Json
from service.store import Store
from service.store.tables import Job

_MOST_DRAWN = 12


def fill_improvement(report: Report, store: Store, job: Job, result: Json) -> None:
    report.facts["Changes accepted"] = str(sum(one["accepted"] for one in result["changes"]))
    report.facts["Candidates tried"] = f"{result['tried']:,}"
    report.notices = notices(result["findings"])
    report.request = json.dumps(result["spec"], indent=1, ensure_ascii=False)
    report.request_title = "The spec, for POST /v1/streams"
    pictures = [_gains(result["changes"][:_MOST_DRAWN])] if result["changes"] else []
    report.sections += [
        Section("The test", [tables.scores(result)], tables.verdict(result)),
        Section("The search", [tables.changes(result), *pictures, tables.missing_terms(result)]),
        Section("Sensors", [tables.by_sensor(result)]),
    ]


def _gains(changes: list[Json]) -> Picture:
    plot = Plot("Change, as numbered in the table", "Fall in CRPS, %", "wide")
    plot.level(0)
    for is_accepted, colour, label in ((True, BLUE, "Accepted"), (False, GREY, "Not accepted")):
        chosen = {k: one for k, one in enumerate(changes, 1) if one["accepted"] == is_accepted}
        for rank, one in chosen.items():
            if one["interval"] and plot.include(ends := [100 * end for end in one["interval"]]):
                plot.axes.vlines(rank, *ends, color=colour, alpha=0.35, linewidth=6)
        if chosen:
            gains = [100 * one["gain"] for one in chosen.values()]
            plot.dots(list(chosen), gains, colour, label, markersize=7)
    plot.axes.set_xlim(0.5, len(changes) + 0.5)
    whole_ticks(plot)
    return plot.picture("Gain of each change", "The bars are 95% intervals.")
