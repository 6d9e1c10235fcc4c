"""The report of a job that has succeeded."""

import json

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import undefer

from service.reports import tables
from service.reports.experiments import fill_experiment
from service.reports.maps import analysis_sections
from service.reports.notices import notices
from service.reports.page import Report, Section
from service.reports.streams import sketch_of, stream_report
from service.reports.tunings import fill_tuning
from service.reports.view import View, instant_of
from service.reports.words import Json, counted, figure
from service.store import Store
from service.store.resources import find
from service.store.tables import Batch, Job
from service.streams.stream import OpenStream

_BULKY = ("observations", "forecast")


def fill_job(report: Report, store: Store, job: Job) -> Report:
    result = job.result
    assert result is not None
    if job.kind == "experiment":
        request = _with_request(store, job).request
        report.request = _shown(request)
        fill_experiment(report, request, result, sketch_of(store, job))
        return report
    if "counts" in result:
        which = "Observations left" if job.kind == "retraction" else "Observations"
        report.facts[which] = counted(result["counts"])
    if "log_likelihood" in result:
        report.facts["Log-likelihood"] = figure(result["log_likelihood"], 6)
    if "findings" in result:
        report.notices = notices(result["findings"])
    report.sections = analysis_sections(sketch_of(store, job).get(0, []))
    report.sections.append(Section("The file", tables.reading(result.get("reading"))))
    if job.kind == "tuning":
        fill_tuning(report, result)
    elif job.stream_id:
        _add_stream(report, store, job, OpenStream(store, job.owner, job.stream_id))
    return report


def _add_stream(report: Report, store: Store, job: Job, stream: OpenStream) -> None:
    result, view, drawn = job.result or {}, View(), None
    note = "The plots below show the stream as it stands now."
    if job.kind == "batch":
        for count in ("revised", "replayed"):
            if result[count]:
                report.facts[f"Earlier rows {count}"] = f"{result[count]:,}"
        with store.reading() as session:
            if not session.scalar(select(Batch.job_id).where(Batch.job_id == job.id)):
                note = f"This batch has since been retracted. {note}"
        if stream.is_external and len(report.sections) > 1:
            return  # it has the maps of its own cycle
    elif job.kind == "retraction":
        report.links["The batch"] = f"/v1/jobs/{result['batch']}/report"
    elif job.kind == "forecast":
        drawn, note = _with_request(store, job), ""
        view, report.request = _around(stream, result["times"]), _shown(drawn.request)
        report.sections.append(Section("At the end of the forecast", [tables.outlook(result)]))
    elif job.kind == "reanalysis":
        drawn = _with_request(store, job)
        report.request = _shown(drawn.request)
        report.facts["Method"] = drawn.request.get("method", {}).get("kind", "the stream's")
    whole = stream_report(store, stream, view, drawn)
    if report.notices is None:
        report.notices = whole.notices
    report.sections += [Section("", [], note), *whole.sections]


def _around(stream: OpenStream, times: list[float | str] | None) -> View:
    """A forecast with the record that led up to it."""
    if not times:
        return View()
    clock = stream.spec.clock
    first, last = (instant_of(clock, str(time), "times") for time in (times[0], times[-1]))
    start, second = clock.instants(np.arange(2), stream.spec.model.dt)
    since = first - max(3 * (last - first), 50 * (second - start))
    return View(since=str(clock.time(since)) if since > start else None, until=str(times[-1]))


def _with_request(store: Store, job: Job) -> Job:
    with store.reading() as session:
        find(session, Job, job.owner, job.id)  # a 404 if it has just been deleted
        return session.scalars(
            select(Job).where(Job.id == job.id).options(undefer(Job.request))
        ).one()


def _shown(request: Json) -> str:
    kept = {name: value for name, value in request.items() if name not in _BULKY}
    return json.dumps(kept, indent=1, ensure_ascii=False)
