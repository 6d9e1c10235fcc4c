"""`undrift run`: take a spec or a preset through a service, and print the outcome."""

import json
import re
from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from service.cli import improving
from service.cli.client import Client, Json
from service.cli.failure import Exit, Failure
from service.cli.printing import check_inputs, check_report, conclude, file_remarks
from service.cli.private import private_service
from service.cli.progress import Bar
from service.cli.specs import Kind, kind_of, read_preset, read_spec
from service.reports import skill_tables, tables
from service.reports.notices import Notice, notices, run_notices
from service.reports.words import counted, figure, moment

_OF_A_BATCH = ("mostly_rejected", "possible_sentinel")


@dataclass
class _Outcome:
    path: str
    """Of the job or the stream."""
    document: Json
    parts: list[str | tables.Table]
    notices: list[Notice]
    downloads: dict[str, str] = field(default_factory=dict)
    """Paths, by the name of the file to write."""


def main(arguments: Namespace) -> Exit:
    check_inputs(*arguments.files)
    check_report(arguments.report)
    with ExitStack() as stack:
        client, source = None, Path(arguments.spec)
        if arguments.url:
            client = stack.enter_context(closing(Client(arguments.url, arguments.retries)))
        if source.exists() and not source.is_dir():
            body = read_spec(source)
        else:
            body = {"name": arguments.spec} | read_preset(arguments.spec, client, "file or preset")
        kind = kind_of(body)
        improving.check_flags(arguments, kind)
        uploads = _uploads(arguments, body, kind)
        if arguments.results:
            arguments.results.mkdir(parents=True, exist_ok=True)
        if client is None:
            with closing(Bar("A private service", not arguments.quiet)) as bar:
                bar.show("starting", 0)
                url = stack.enter_context(private_service(one_worker=kind != "experiment"))
            client = stack.enter_context(closing(Client(url, arguments.retries, is_private=True)))
        if kind == "stream":
            outcome = _run_stream(client, arguments, body)
        else:
            outcome = _run_job(client, arguments, body, kind, uploads)
        written = _write(client, arguments, outcome)
    written += improving.last_lines(outcome.document)
    return conclude(arguments, outcome.document, outcome.parts, outcome.notices, written)


def _uploads(arguments: Namespace, body: Json, kind: Kind) -> dict[str, Path]:
    """The fields that name a file on this machine, in place of an upload's id."""
    if kind == "stream":
        if not arguments.files and not arguments.forecast and not arguments.url:
            raise Failure(
                Exit.REFUSED,
                f"{arguments.spec} describes a stream. Name its observation files after it, or "
                "give it a truth to make it an experiment.",
            )
        return {}
    if arguments.forecast:
        raise Failure(Exit.REFUSED, "--forecast is for a stream; an experiment has forecast_steps.")
    if arguments.hindcast:
        raise Failure(Exit.REFUSED, "--hindcast is for a stream; an experiment has leads.")
    uploads = {
        name: Path(arguments.spec).parent / value
        for name in ("forecast_file", "observations_file")
        if isinstance(value := body.get(name), str) and not re.fullmatch("file_[0-9a-f]{30}", value)
    }
    check_inputs(*uploads.values())
    if arguments.files:
        if own := next(filter(body.get, ("truth", "observations", "observations_file")), None):
            raise Failure(Exit.REFUSED, f"The spec has {own}, so it takes no observation file.")
        if len(arguments.files) > 1:
            raise Failure(Exit.REFUSED, f"An {kind} takes one observation file; join them.")
        uploads["observations_file"] = arguments.files[0]
    return uploads


def _finish(client: Client, arguments: Namespace, job: Json, label: str) -> Json:
    try:
        return client.finish(job, label, not arguments.quiet)
    except (KeyboardInterrupt, SystemExit):
        client.cancel(job)
        raise


def _run_job(
    client: Client, arguments: Namespace, body: Json, kind: Kind, uploads: dict[str, Path]
) -> _Outcome:
    with ExitStack() as stack:
        for name, path in uploads.items():
            body = body | {name: client.post("/v1/files", path)["id"]}
            stack.callback(_discard, client, f"/v1/files/{body[name]}")
        job = client.post("/v1/experiments" if kind == "experiment" else "/v1/analyses", body)
        job = _finish(client, arguments, job, f"The {kind}")
    result, path_of_job = job["result"], f"/v1/jobs/{job['id']}"
    if kind == "experiment":
        parts: list[str | tables.Table] = [tables.scores(result, brief=True)]
        parts += [skill_tables.runs_by_lead(result), tables.run_estimates(result)]
        for run in tables.best_runs(result):
            parts.append(tables.equations(run["estimates"], f"{run['name']}: "))
        outcome = _Outcome(path_of_job, job, parts, run_notices(result))
    else:
        parts = [f"Observations: {counted(result['counts'])}.", tables.state(result)]
        outcome = _Outcome(path_of_job, job, parts, notices(result["findings"]))
    outcome.parts += file_remarks(str(uploads.get("observations_file", "file")), result["reading"])
    outcome.downloads = _files(client, arguments, job, "")
    return outcome


def _run_stream(client: Client, arguments: Namespace, body: Json) -> _Outcome:
    stream = client.post("/v1/streams", body)
    path, batches, forecast = f"/v1/streams/{stream['id']}", list[Json](), None
    hindcast = improvement = None
    try:
        for file in arguments.files:
            try:
                job = client.post(f"{path}/batches", file)
            except Failure as failure:
                raise Failure(failure.code, f"{file}: {failure}", failure.problem) from None
            batches.append(_finish(client, arguments, job, file.name))
        if arguments.forecast:
            job = client.post(f"{path}/forecasts", {"steps": arguments.forecast})
            forecast = _finish(client, arguments, job, "The forecast")
        if arguments.hindcast:
            job = client.post(f"{path}/hindcasts", {"leads": arguments.hindcast})
            hindcast = _finish(client, arguments, job, "The hindcast")
        if arguments.improve:
            job = client.post(f"{path}/improvements", improving.request(arguments))
            improvement = _finish(client, arguments, job, "The improvement")
    except BaseException:
        # Its id has not been shown, and a second try would leave two streams of one name.
        _discard(client, path)
        raise
    state, diagnostics = client.get(f"{path}/state"), client.get(f"{path}/diagnostics")
    parts: list[str | tables.Table] = [f"Observations: {counted(diagnostics['counts'])}."]
    found = notices(diagnostics["findings"])
    for file, batch in zip(arguments.files, batches, strict=True):
        parts += file_remarks(str(file), batch["result"]["reading"])
        # A batch's other findings are the stream's as they stood then.
        own = [one for one in batch["result"]["findings"] if one["code"] in _OF_A_BATCH]
        found += [Notice(one["code"], one["message"], str(file)) for one in own]
    if diagnostics["counts"]["rejected"]:
        (first,) = client.get(f"{path}/observations", status="rejected", limit=1)["items"]
        parts.append(f"The first that was rejected, at {moment(first['time'])}: {first['reason']}.")
    parts += [
        tables.state(state),
        tables.equations(state["estimates"]),
        tables.sensors(diagnostics),
    ]
    parts.append(f"Log-likelihood: {figure(diagnostics['log_likelihood'], 7)}")
    downloads = {f"{name}.csv": f"{path}/{name}?format=csv" for name in ("history", "observations")}
    if forecast:
        own = forecast["result"].get("findings", ())
        found += [Notice(one["code"], one["message"], "the forecast") for one in own]
        outlook = tables.outlook(forecast["result"])
        is_in_files = bool(forecast["result"]["files"]) and not outlook.rows
        parts.append(
            "The forecast is too long to print: use --results." if is_in_files else outlook
        )
        downloads |= _files(client, arguments, forecast, "forecast.")
    document = {"stream": stream, "batches": batches, "forecast": forecast}
    document |= {"state": state, "diagnostics": diagnostics}
    if hindcast:
        parts += [skill_tables.by_lead(hindcast["result"]), skill_tables.gains(hindcast["result"])]
        found += notices(hindcast["result"]["findings"])
        downloads |= _files(client, arguments, hindcast, "hindcast.")
        path, document["hindcast"] = f"/v1/jobs/{hindcast['id']}", hindcast
    if improvement:
        parts += improving.parts(improvement["result"])
        found = improving.all_notices(found, improvement["result"])
        path, document["improvement"] = f"/v1/jobs/{improvement['id']}", improvement
    return _Outcome(path, document, parts, found, downloads)


def _files(client: Client, arguments: Namespace, job: Json, prefix: str) -> dict[str, str]:
    """The URLs of a job's files for --results, by name. The sketch serves only the report."""
    files = {}
    for key, link in job["result"]["files"].items():
        if arguments.results and key != "sketch":
            # The name of an estimate is part of it, and may hold anything.
            name = re.sub(r"[^\w.-]", "_", client.get(f"/v1/files/{link['id']}")["name"])
            files[prefix + name] = link["url"]
    return files


def _discard(client: Client, path: str) -> None:
    with suppress(Failure):
        client.delete(path)


def _write(client: Client, arguments: Namespace, outcome: _Outcome) -> list[str]:
    lines = [f"On the service: {client.url}{outcome.path}/report"] if arguments.url else []
    if folder := arguments.results:
        (folder / "result.json").write_text(json.dumps(outcome.document, indent=1))
        improving.write_spec(outcome.document, folder)
        for name, path in outcome.downloads.items():
            client.download(path, folder / name)
        lines.append(f"Results: {folder.resolve()}")
    if arguments.report:
        client.download(f"{outcome.path}/report", arguments.report)
        lines.append(f"Report: {arguments.report.resolve()}")
    return lines
