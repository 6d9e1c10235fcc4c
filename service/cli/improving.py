"""`undrift run --improve`: its request, and what it prints and writes."""

import json
import textwrap
from argparse import Namespace
from pathlib import Path

from service.cli.client import Json
from service.cli.failure import Exit, Failure
from service.cli.specs import Kind
from service.reports import improvement_tables as tables
from service.reports.notices import Notice, notices
from service.reports.tables import Table

_MOST_DECLINED = 3


def check_flags(arguments: Namespace, kind: Kind) -> None:
    if arguments.improve and kind != "stream":
        raise Failure(Exit.REFUSED, f"--improve is for a stream, and this spec is an {kind}.")
    if arguments.test_from and not arguments.improve:
        raise Failure(Exit.REFUSED, "--test-from has no effect without --improve.")


def request(arguments: Namespace) -> Json:
    time = arguments.test_from
    if time is None:
        return {"seconds": arguments.improve}
    # A clock of numbers takes no text. Anything else is left for the service to judge.
    is_number = time.removeprefix("-").replace(".", "", 1).isdecimal()
    return {"seconds": arguments.improve, "test_from": float(time) if is_number else time}


def parts(result: Json) -> list[str | Table]:
    """The changes as sentences, which are too long for a terminal's table, and then the test."""
    shown = sum(one["accepted"] for one in result["changes"]) + _MOST_DECLINED
    lines = [
        f"{'Accepted' if one['accepted'] else 'Not accepted'}, gain {tables.gain(one)}: "
        + one["words"]
        for one in result["changes"][:shown]
    ]
    changes = "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)
    return [tables.missing_terms(result), changes, tables.scores(result)]


def all_notices(of_stream: list[Notice], result: Json) -> list[Notice]:
    """The stream's own come first, marked so that they do not pass for the improved system's."""
    marked = [Notice(one.code, one.message, one.about or "before any change") for one in of_stream]
    return marked + notices(result["findings"])


def last_lines(document: Json) -> list[str]:
    job = document.get("improvement")
    return ["", *textwrap.wrap(tables.verdict(job["result"]), 100)] if job else []


def write_spec(document: Json, folder: Path) -> None:
    if job := document.get("improvement"):
        (folder / "improved.json").write_text(json.dumps(job["result"]["spec"], indent=1))
