"""The reports of jobs that have succeeded. The table of job kinds names each `fill_` function."""

import json
from pkgutil import resolve_name

import numpy as np

from service.jobs.kinds import KINDS
from service.reports import experiments, skill, tables, tunings
from service.reports.maps import analysis_sections
from service.reports.notices import notices
from service.reports.page import Report, Section
from service.reports.regressions import analysed_biases
from service.reports.streams import sketch_of, stream_report
from service.reports.view import View, instant_of
from service.reports.words import Json, counted, figure
from service.store import Store
from service.store.resources import find
from service.store.tables import Job
from service.streams.stream import OpenStream, open_stream

_BULKY = ("observations", "forecast")
_AS_IT_STANDS = "The plots below show the stream as it stands now."


def fill_job(report: Report, store: Store, job: Job) -> Report:
    resolve_name(KINDS[job.kind].report)(report, store, job, job.result)
    return report


def fill_result(report: Report, store: Store, job: Job, result: Json) -> None:
    """Show whichever of counts, likelihood, findings, maps and a file's reading the job has."""
    if "counts" in result:
        report.facts["Observations"] = counted(result["counts"])
    if "log_likelihood" in result:
        report.facts["Log-likelihood"] = figure(result["log_likelihood"], 6)
    if "findings" in result:
        report.notices = notices(result["findings"])
    report.sections = analysis_sections(sketch_of(store, job).get(0, []))
    report.sections.append(Section("The file", tables.reading(result.get("reading"))))


def fill_analysis(report: Report, store: Store, job: Job, result: Json) -> None:
    fill_result(report, store, job, result)
    if result.get("estimates"):
        biases = analysed_biases(_show_request(report, store, job).request, result)
        report.sections.insert(-1, Section("Biases of the sensors", [biases]))


def fill_batch(report: Report, store: Store, job: Job, result: Json) -> None:
    fill_result(report, store, job, result)
    for count in ("revised", "replayed"):
        if result[count]:
            report.facts[f"Earlier rows {count}"] = f"{result[count]:,}"
    if len(report.sections) == 1:  # or else it has the maps of its own cycle
        stream = _stream_of(store, job)
        retracted = "" if stream.archive.batch(job.id) else "This batch has since been retracted. "
        _add_stream(report, stream_report(stream, View()), retracted + _AS_IT_STANDS)


def fill_retraction(report: Report, store: Store, job: Job, result: Json) -> None:
    report.facts["Observations left"] = counted(result["counts"])
    report.links["The batch"] = f"/v1/jobs/{result['batch']}/report"
    _add_stream(report, stream_report(_stream_of(store, job), View()), _AS_IT_STANDS)


def fill_forecast(report: Report, store: Store, job: Job, result: Json) -> None:
    stream, job = _stream_of(store, job), _show_request(report, store, job)
    report.sections.append(Section("At the end of the forecast", [tables.outlook(result)]))
    _add_stream(report, stream_report(stream, _around(stream, result["times"]), job), "")
    if own := result.get("findings"):
        report.notices = [*notices(own), *(report.notices or ())]


def fill_reanalysis(report: Report, store: Store, job: Job, result: Json) -> None:
    fill_result(report, store, job, result)
    job = _show_request(report, store, job)
    report.facts["Method"] = job.request.get("method", {}).get("kind", "the stream's")
    _add_stream(report, stream_report(_stream_of(store, job), View(), job), _AS_IT_STANDS)


def fill_hindcast(report: Report, store: Store, job: Job, result: Json) -> None:
    _show_request(report, store, job)
    report.notices = notices(result["findings"])
    report.links["Every forecast, as CSV"] = result["files"]["forecasts"]["url"]
    skill.fill_hindcast(report, result)
    _add_stream(report, stream_report(_stream_of(store, job), View()), _AS_IT_STANDS)


def fill_tuning(report: Report, store: Store, job: Job, result: Json) -> None:
    fill_result(report, store, job, result)
    tunings.fill_tuning(report, result)


def fill_experiment(report: Report, store: Store, job: Job, result: Json) -> None:
    request = _show_request(report, store, job).request
    experiments.fill_experiment(report, request, result, sketch_of(store, job))


def _stream_of(store: Store, job: Job) -> OpenStream:
    assert job.stream_id is not None
    return open_stream(store, job.owner, job.stream_id)


def _add_stream(report: Report, of_stream: Report, note: str) -> None:
    if report.notices is None:
        report.notices = of_stream.notices
    report.sections += [Section("", [], note), *of_stream.sections]


def _around(stream: OpenStream, times: list[float | str] | None) -> View:
    """Frame a forecast with the record that led up to it."""
    if not times:
        return View()
    clock = stream.spec.clock
    first, last = (instant_of(clock, str(time), "times") for time in (times[0], times[-1]))
    start, second = clock.instants(np.arange(2), stream.spec.model.dt)
    since = first - max(3 * (last - first), 50 * (second - start))
    return View(since=str(clock.time(since)) if since > start else None, until=str(times[-1]))


def _show_request(report: Report, store: Store, job: Job) -> Job:
    """Put the job's request in the report, and give the job with its request loaded."""
    with store.reading() as session:
        job = find(session, Job, job.owner, job.id)  # a 404 if it has just been deleted
        kept = {name: value for name, value in job.request.items() if name not in _BULKY}
    report.request = json.dumps(kept, indent=1, ensure_ascii=False)
    return job
