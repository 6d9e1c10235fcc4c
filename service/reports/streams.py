"""The report of a stream."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import undefer

from da_engine.core.arrays import Ints, listed
from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.results.estimates import report_sd
from da_engine.results.sketches import Trace
from da_engine.results.sketches.file import SKETCH, unpack
from da_engine.results.sums import Sums, source_name
from service.reports import tables
from service.reports.curves import learned_terms
from service.reports.digest import Digest
from service.reports.maps import analysis_sections
from service.reports.notices import Notice
from service.reports.overlay import Overlay
from service.reports.page import Picture, Report, Section, Size
from service.reports.regressions import clearest_coefficients, regression_section
from service.reports.stream_plots import STATE, StreamPlots
from service.reports.view import MOST_CHOSEN, View
from service.reports.words import counted, figure, moment
from service.store import Store
from service.store.tables import Batch, File, Job
from service.streams.archive import History
from service.streams.stream import OpenStream

_SENSORS_LISTED, _SENSORS_OF_MANY = 50, 2
_ESTIMATES, _FIELDS = 8, 2


def stream_report(stream: OpenStream, view: View, job: Job | None = None) -> Report:
    """Report on a stream, with `job` drawn over its record; by default, the latest forecast."""
    store, spec, archive = stream.store, stream.spec, stream.archive
    view.span(spec.clock)  # which refuses a bad one, even if there is nothing to draw
    tally = archive.latest_tally()
    report = Report("Stream", spec.name or "Unnamed stream", stream.id)
    report.request = json.dumps(stream.row.spec, indent=1, ensure_ascii=False)
    report.facts = {"Model and method": f"{spec.model.kind}, {spec.method.kind}"}
    report.facts["Observations"] = counted(stream.counts(tally).model_dump())
    if not stream.has_plan:
        return report
    plan, latest, overall = stream.plan, archive.latest_analysis(), tally.sums.statistics()
    if latest:
        report.notices = [Notice(f.code, f.message) for f in tally.all_findings(plan)]
        report.facts |= {
            "Latest analysis": moment(spec.clock.time(float(latest.time[0]))),
            "Innovation RMS": figure(overall.innovation_rms),
            "Chi2 ratio": figure(overall.chi2_ratio, 3),
            "Log-likelihood": figure(tally.log_likelihood, 6),
        }
        report.view = view
    ranked = _worst_first(tally.sums)
    job = job or _latest(stream, "forecast")
    with TemporaryDirectory(prefix="undrift-report-") as scratch:
        overlay = Overlay(store, job, plan, Path(scratch)) if job else None
        report.sections = _plots(stream, view, tally.sums.source[ranked], overlay, latest)
    report.sections.insert(0, Section("What the model lacks", learned_terms(tally.curves)))
    if stream.has_batch_maps and (batch := _latest(stream, "batch")):
        maps = analysis_sections(sketch_of(store, batch).get(0, []))
        for section in maps:
            section.title += ", in the latest cycle"
        report.sections[:0] = maps
    if latest:
        report.sections.append(regression_section(stream, latest, view.sensor))
    numbers: list[Picture | tables.Table] = [_sensor_table(stream, tally.sums, ranked)]
    if latest:
        numbers.append(_state_table(stream, latest))
    if tally.windows:
        numbers.append(tables.windows({"": tally.windows.model_dump()}))
    report.sections.append(Section("In numbers", numbers))
    return report


def sketch_of(store: Store, job: Job) -> dict[int, list[Trace]]:
    """Read a job's sketches. Empty if it has none, or no longer has its files."""
    link = (job.result or {}).get("files", {}).get(SKETCH)
    with store.reading() as session:
        file_id = link and session.scalar(select(File.id).where(File.id == link["id"]))
    return unpack(store.files.open(file_id)) if file_id else {}


def _latest(stream: OpenStream, kind: str) -> Job | None:
    query = select(Job).where(
        Job.stream_id == stream.id, Job.status == "succeeded", Job.kind == kind
    )
    if kind == "batch":
        query = query.join(Batch, Batch.job_id == Job.id)
    else:
        query = query.options(undefer(Job.request))
    with stream.store.reading() as session:
        return session.scalar(query.order_by(Job.arrival.desc()).limit(1))


def _worst_first(sums: Sums) -> Ints:
    """Order the sources' rows of the sums by how far their chi2 ratio is from 1."""
    rows = 1 + np.flatnonzero(sums.totals.used[1:])
    used = sums.totals.used[rows]
    surprise = abs(np.log(sums.totals.chi2[rows] / used)) * np.sqrt(used)
    return np.asarray(rows[np.argsort(-surprise, kind="stable")])


def _chosen_sensors(plan: Plan, view: View, sources: Ints) -> list[int]:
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
    stream: OpenStream, view: View, sources: Ints, overlay: Overlay | None, latest: History | None
) -> list[Section]:
    """Draw the record. `sources` are the sensors and fields with innovations, the worst first."""
    plan, is_chosen = stream.plan, bool(view.sensor or view.variable)
    sensors, span = _chosen_sensors(plan, view, sources), view.span(stream.spec.clock)
    scalars, fields = _estimates(plan)
    scalars |= clearest_coefficients(plan, latest) if latest else {}
    variables = [plan.variables.index(name, "variable") for name in dict.fromkeys(view.variable)]
    if not is_chosen and plan.n <= tables.FEW:
        variables = list(range(plan.n))
    elif not is_chosen and not stream.has_batch_maps:
        fields = {STATE: slice(0, plan.n)} | fields
        variables = [0, plan.n // 2] if overlay else []
    digest = Digest(plan, sensors, [*variables, *scalars.values()], fields)
    digest.read(stream, *span)

    plots, sections = StreamPlots(stream, digest, overlay, span), []
    observed = [sensor for sensor in digest.sensors if sensor.values.count]
    if not is_chosen:
        # The plot of a sensor that reads a variable as it stands is that variable's plot too.
        shown = {sensor.plain_variable for sensor in observed}
        variables = [index for index in variables if index not in shown]
        if len(sources) > len(observed):
            sections.append(plots.all_sensors())
    for sensor in digest.sensors:
        if sensor.values.count or sensor.rejected.count or overlay:
            sections.append(section := plots.sensor(sensor))
            if len(sensors) < len(sources) and not is_chosen:
                section.note = "Among those that fit worst. The table below leads to the others."
    if latest or overlay:
        state = [plots.column(index, plan.variables.name(index)) for index in variables]
        scalars = {name: column for name, column in scalars.items() if plots.moves(column)}
        size: Size = "half" if len(scalars) > 1 else "wide"
        estimates = [plots.column(column, name, size) for name, column in scalars.items()]
        for name, part in fields.items():
            if latest:
                (state if name == STATE else estimates).extend(plots.field(name, part, latest))
        sections += [Section("State", state), Section("Biases and parameters", estimates)]
    return [Section("", [], _remarks(digest, overlay)), *sections]


def _remarks(digest: Digest, overlay: Overlay | None) -> str:
    """Say what the plots leave out."""
    remarks = []
    if digest.is_cut:
        remarks.append("The record is too long to draw whole, so the plots show its latest part.")
        remarks.append("Zoom reaches the rest.")
    if overlay and not overlay.is_whole:
        remarks.append(f"The {overlay.job.kind} is too large to draw; it is in the job's files.")
    if digest.rejections:
        causes = (f"{count:,} {why.reason}" for why, count in digest.rejections.most_common())
        remarks.append(f"Rejected: {'; '.join(causes)}.")
    return " ".join(remarks)


def _estimates(plan: Plan) -> tuple[dict[str, int], dict[str, slice]]:
    """Choose the estimates to draw a number at a time, and those to draw as fields."""
    scalars, fields = dict[str, int](), dict[str, slice]()
    biases = {bias.name for bias in plan.biases}
    # Parameters first: they are few, and must not be crowded out by the numbers of a bias.
    for name in sorted(plan.estimate_slices, key=lambda name: name in biases):
        if any(term.name == name for term in plan.learned):
            continue  # it is drawn as a curve
        part = plan.estimate_slices[name]
        if _is_regression(plan, name):
            continue
        if len(columns := range(part.start, part.stop)) > tables.FEW:
            fields[name] = part
        else:
            scalars |= dict(zip(tables.component_names(name, len(columns)), columns, strict=True))
    return dict(list(scalars.items())[:_ESTIMATES]), dict(list(fields.items())[:_FIELDS])


def _is_regression(plan: Plan, name: str) -> bool:
    """Such a term has a section of its own, as each of its components has another unit."""
    return any(term.name == name for term in plan.regressions)


def _sensor_table(stream: OpenStream, sums: Sums, ranked: Ints) -> tables.Table:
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
                if part.stop - part.start <= tables.FEW and not _is_regression(plan, name)
            },
        }
    )
    table.total += plan.n - count if count else 0
    return table
