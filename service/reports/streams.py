"""The report of a stream."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import undefer

from da_engine.arrays import listed
from da_engine.augmented.estimates import report_sd
from da_engine.diagnostics.sums import Sums, source_name
from da_engine.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.sketches import Trace
from service.reports import sketches, tables
from service.reports.digest import Digest
from service.reports.maps import analysis_sections
from service.reports.overlay import Overlay
from service.reports.page import Picture, Report, Section, Size
from service.reports.stream_plots import StreamPlots
from service.reports.view import MOST_CHOSEN, View
from service.store import Store
from service.store.tables import Batch, File, Job
from service.streams.archive import History
from service.streams.stream import OpenStream

_SENSORS_LISTED, _SENSORS_OF_MANY = 50, 2
_SMALL, _ESTIMATES, _FIELDS = 5, 8, 2


def stream_report(store: Store, stream: OpenStream, view: View, job: Job | None = None) -> Report:
    """`job` is drawn over the record; if it is not given, the latest forecast is."""
    spec, archive = stream.spec, stream.archive
    tally, span = archive.tally(archive.last("tally")), view.span(spec.clock)
    counts = tally.counts.model_copy(update={"unreadable": stream.row.unreadable})
    report = Report("Stream", spec.name or "Unnamed stream", stream.id)
    report.request = json.dumps(stream.row.spec, indent=1, ensure_ascii=False)
    report.facts = {"Model and method": f"{spec.model.kind}, {spec.method.kind}"}
    report.facts["Observations"] = tables.counted(counts.model_dump())
    if not stream.has_plan:
        return report
    plan, latest, overall = stream.plan, archive.latest_analysis(), tally.sums.statistics()
    if latest:
        report.notices = [tables.Notice(f.code, f.message) for f in tally.all_findings(plan)]
        report.facts |= {
            "Latest analysis": tables.moment(spec.clock.time(float(latest.time[0]))),
            "Innovation RMS": tables.figure(overall.innovation_rms),
            "Chi2 ratio": tables.figure(overall.chi2_ratio, 3),
            "Log-likelihood": tables.figure(tally.log_likelihood, 6),
        }
        report.view = view
    ranked = _worst_first(tally.sums)
    job = job or _latest(store, stream, "forecast")
    with TemporaryDirectory(prefix="undrift-report-") as scratch:
        overlay = Overlay(store, job, plan, Path(scratch)) if job else None
        sensors = _chosen_sensors(plan, view, tally.sums.source[ranked])
        report.sections = _plots(store, stream, view, sensors, len(ranked), overlay, span, latest)
    if stream.is_external and (batch := _latest(store, stream, "batch")):
        maps = analysis_sections(sketch_of(store, batch).get(0, []))
        for section in maps:
            section.title += ", in the latest cycle"
        report.sections[:0] = maps
    numbers: list[Picture | tables.Table] = [_sensor_table(stream, tally.sums, ranked)]
    if latest:
        numbers.append(_state_table(stream, latest))
    if tally.windows:
        numbers.append(tables.windows({"": tally.windows.model_dump()}))
    report.sections.append(Section("In numbers", numbers))
    return report


def sketch_of(store: Store, job: Job) -> dict[int, list[Trace]]:
    """Empty if the job has none, or no longer has its files."""
    link = (job.result or {}).get("files", {}).get(sketches.SKETCH)
    with store.reading() as session:
        file_id = link and session.scalar(select(File.id).where(File.id == link["id"]))
    return sketches.unpack(store.files.open(file_id)) if file_id else {}


def _latest(store: Store, stream: OpenStream, kind: str) -> Job | None:
    query = select(Job).where(
        Job.stream_id == stream.id, Job.status == "succeeded", Job.kind == kind
    )
    if kind == "batch":
        query = query.join(Batch, Batch.job_id == Job.id)
    else:
        query = query.options(undefer(Job.request))
    with store.reading() as session:
        return session.scalar(query.order_by(Job.arrival.desc()).limit(1))


def _worst_first(sums: Sums) -> np.ndarray:
    """The rows of the sums that belong to a source, by how far its chi2 ratio is from 1."""
    rows = 1 + np.flatnonzero(sums.totals.used[1:])
    used = sums.totals.used[rows]
    surprise = abs(np.log(sums.totals.chi2[rows] / used)) * np.sqrt(used)
    return np.asarray(rows[np.argsort(-surprise, kind="stable")])


def _chosen_sensors(plan: Plan, view: View, sources: np.ndarray) -> list[int]:
    for name in view.sensor:
        if name not in plan.sensors.numbers:
            raise InputError("sensor", unknown_name("sensor", name, plan.sensors.numbers))
    if view.sensor or view.variable:
        return [plan.sensors.numbers[name] for name in dict.fromkeys(view.sensor)]
    if len(plan.sensors) <= MOST_CHOSEN:
        return list(range(len(plan.sensors)))
    named = sources[sources >= 0]
    return sorted(named[: MOST_CHOSEN if len(named) <= MOST_CHOSEN else _SENSORS_OF_MANY].tolist())


def _plots(
    store: Store,
    stream: OpenStream,
    view: View,
    sensors: list[int],
    sources: int,
    overlay: Overlay | None,
    span: tuple[float, float],
    latest: History | None,
) -> list[Section]:
    plan, is_chosen = stream.plan, bool(view.sensor or view.variable)
    variables = [plan.variables.index(name, "variable") for name in dict.fromkeys(view.variable)]
    scalars, fields = _estimates(plan)
    if not is_chosen and plan.n <= _SMALL:
        variables = list(range(plan.n))
    elif not is_chosen and not stream.is_external:
        fields = {"": slice(0, plan.n)} | fields
        variables = [0, plan.n // 2] if overlay else []
    digest = Digest(plan, sensors, [*variables, *scalars.values()], fields)
    digest.read(store, stream, *span)
    plots, sections = StreamPlots(stream, digest, overlay, span), []
    if sources > len([one for one in digest.sensors if one.values.count]) and not is_chosen:
        sections.append(plots.all_sensors())
    for one in digest.sensors:
        if one.values.count or one.rejected.count or overlay:
            sections.append(plots.sensor(one))
            if len(sensors) < sources and not is_chosen:
                sections[
                    -1
                ].note = "Among those that fit worst. The table below leads to the others."
    if not is_chosen:
        shown = {one.plain_variable for one in digest.sensors if one.values.count}
        variables = [index for index in variables if index not in shown]
    if not latest and not overlay:
        return sections
    state = [plots.column(index, plan.variables.name(index)) for index in variables]
    scalars = {name: column for name, column in scalars.items() if plots.moves(column)}
    size: Size = "half" if len(scalars) > 1 else "wide"
    estimates = [plots.column(column, name, size) for name, column in scalars.items()]
    for key, part in fields.items() if latest else ():
        assert latest
        pictures = plots.field(
            key, key or "State", part, latest, report_sd(plan, latest.variance[0])
        )
        (estimates if key else state).extend(pictures)
    sections += [Section("State", state), Section("Biases and parameters", estimates)]
    notes = [
        "The record is too long to draw whole, so the plots show its latest part. ?until= "
        "reaches the rest."
    ] * digest.is_cut
    if overlay and not overlay.is_whole:
        notes.append(f"The {overlay.job.kind} is too large to draw; it is in the job's files.")
    return [Section("", [], " ".join(notes)), *sections]


def _estimates(plan: Plan) -> tuple[dict[str, int], dict[str, slice]]:
    """Those to draw a number at a time, with their columns, and those to draw as fields."""
    scalars, fields = dict[str, int](), dict[str, slice]()
    for term in (*plan.estimated, *plan.weighed, *plan.biases):
        part, size = plan.estimate_slices[term.name], len(term.mean)
        if size > _SMALL:
            fields[term.name] = part
        else:
            names = [term.name] if size == 1 else [f"{term.name}[{i}]" for i in range(size)]
            scalars |= dict(zip(names, range(part.start, part.stop), strict=True))
    return dict(list(scalars.items())[:_ESTIMATES]), dict(list(fields.items())[:_FIELDS])


def _sensor_table(stream: OpenStream, sums: Sums, ranked: np.ndarray) -> tables.Table:
    rows = np.sort(ranked[:_SENSORS_LISTED])
    sources = sums.source[rows].tolist()
    each = {
        source_name(stream.plan, source): statistics.model_dump()
        for source, statistics in zip(sources, sums.statistics_of(rows), strict=True)
    }
    table = tables.sensors({"overall": sums.statistics().model_dump(), "sensors": each}, len(each))
    if len(each) > 1:
        table.total = len(ranked) + 1
        table.caption = "Those that fit worst." if len(ranked) > len(each) else ""
        table.links = {
            row: f"/v1/streams/{stream.id}/report?{urlencode({'sensor': name})}"
            for row, (name, source) in enumerate(zip(each, sources, strict=True), start=1)
            if source >= 0
        }
    return table


def _state_table(stream: OpenStream, latest: History) -> tables.Table:
    plan, mean = stream.plan, latest.mean[0]
    sd, count = report_sd(plan, latest.variance[0]), min(plan.n, _SENSORS_LISTED)
    if plan.n > count and not plan.spec.model.variable_names:
        count = 0  # the first few cells of a grid tell nothing
    table = tables.state(
        {
            "time": stream.time(float(latest.time[0])),
            "variables": [plan.variables.name(index) for index in range(count)],
            "mean": listed(mean[:count]),
            "sd": listed(sd[:count]),
            "estimates": {
                name: {"mean": listed(mean[part]), "sd": listed(sd[part])}
                for name, part in plan.estimate_slices.items()
                if part.stop - part.start <= _SMALL
            },
        }
    )
    table.total += plan.n - count if count else 0
    return table
