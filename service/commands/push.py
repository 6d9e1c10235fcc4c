"""`undrift push`."""

import re
import shutil
import sys
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from service.commands import DEFAULT_URL
from service.commands.client import Client
from service.commands.failure import Exit, Failure
from service.commands.printing import check_inputs, check_report, conclude
from service.reports import tables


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
            shown = client.post(f"{stream}/batches", file, dry_run=True)
            summary = (
                f"Would send {shown['observations']:,} observations, of which {shown['missing']:,} "
                f"are missing. {shown['unreadable']:,} rows are unreadable. Nothing was stored."
            )
            read = tables.reading(shown["reading"])
            first = tables.observations(shown["first"][:5])
            return conclude(arguments, shown, [*read, first, summary], None, [])
        job = client.post(f"{stream}/batches", file)
        if arguments.no_wait:
            return conclude(arguments, job, [f"Accepted as {job['id']}."], None, [])
        job = client.finish(job, "The batch", not arguments.quiet)
        closing_lines = []
        if arguments.report:
            client.download(f"{stream}/report", arguments.report)
            closing_lines.append(f"Report: {arguments.report.resolve()}")
    result = job["result"]
    parts: list[str | tables.Table] = [f"{job['id']}: {tables.counted(result['counts'])}."]
    if result["time"] is not None:
        parts[0] = f"{parts[0]} The stream is at {tables.moment(result['time'])}."
    parts.append(tables.unreadable_rows(result["reading"]))
    return conclude(arguments, job, parts, tables.notices(result["findings"]), closing_lines)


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
            f"{len(found)} streams are called {wanted!r}. Give an id: {', '.join(found[:5])}",
        )
    return str(found[0])
