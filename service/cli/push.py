"""`undrift push`: send a file of observations to a stream."""

import re
import shutil
import sys
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from service.cli.client import Client
from service.cli.clients import DEFAULT_URL
from service.cli.failure import Exit, Failure
from service.cli.printing import check_inputs, check_report, conclude, file_remarks
from service.reports import tables
from service.reports.notices import notices
from service.reports.words import counted, moment, plural


def main(arguments: Namespace) -> Exit:
    _check_options(arguments)
    with ExitStack() as stack:
        client = Client(arguments.url or DEFAULT_URL, arguments.retries)
        stack.enter_context(closing(client))
        file = arguments.file
        if str(file) == "-":
            # A retry has to read it again.
            file = Path(stack.enter_context(TemporaryDirectory(prefix="undrift-push-"))) / "batch"
            with file.open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
        check_inputs(file)
        stream = f"/v1/streams/{_stream_id(client, arguments.stream)}"
        if arguments.dry_run:
            return _dry_run(client, arguments, stream, file)
        job = client.post(f"{stream}/batches", file)
        if arguments.no_wait:
            return conclude(arguments, job, [f"Accepted as {job['id']}."], None, [])
        job = client.finish(job, "The batch", not arguments.quiet)
        last_lines = []
        if arguments.report:
            client.download(f"{stream}/report", arguments.report)
            last_lines.append(f"Report: {arguments.report.resolve()}")
    result = job["result"]
    summary = f"{job['id']}: {counted(result['counts'])}."
    if result["time"] is not None:
        summary += f" The stream is at {moment(result['time'])}."
    if result["counts"]["rejected"]:
        last_lines.append(f"Why rejected: {client.url}{stream}/observations?status=rejected")
    name = "standard input" if str(arguments.file) == "-" else str(arguments.file)
    parts = [summary, *file_remarks(name, result["reading"])]
    return conclude(arguments, job, parts, notices(result["findings"]), last_lines)


def _dry_run(client: Client, arguments: Namespace, stream: str, file: Path) -> Exit:
    shown = client.post(f"{stream}/batches", file, dry_run=True)
    observations = plural(shown["observations"], "observation")
    summary = (
        f"Would send {observations} ({shown['missing']:,} missing), and pass over "
        f"{plural(shown['unreadable'], 'unreadable row')}. Nothing was stored."
    )
    read, first = tables.reading(shown["reading"]), tables.observations(shown["first"][:5])
    doubts = notices(shown.get("findings", []))  # an older service sends none
    return conclude(arguments, shown, [*read, first, summary], doubts or None, [])


def _check_options(arguments: Namespace) -> None:
    check_report(arguments.report)
    given = [
        name for name in ("dry_run", "no_wait", "report", "strict") if getattr(arguments, name)
    ]
    if len(given) > 1 and given[0] in ("dry_run", "no_wait"):
        first, second = (f"--{name.replace('_', '-')}" for name in given[:2])
        raise Failure(Exit.REFUSED, f"{second} has no effect beside {first}; give one of them.")


def _stream_id(client: Client, wanted: str) -> str:
    if re.fullmatch(r"stream_[0-9a-f]{30}", wanted):
        return wanted
    found = [stream["id"] for stream in client.items("/v1/streams") if stream["name"] == wanted]
    if not found:
        raise Failure(Exit.REFUSED, f"{client.url} has no stream with the id or name {wanted!r}.")
    if len(found) > 1:
        raise Failure(
            Exit.REFUSED,
            f"{len(found)} streams are called {wanted!r}. Give the id of one; newest first, they "
            f"are {', '.join(found[:5])}",
        )
    return str(found[0])
