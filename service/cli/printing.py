"""What a command tells a person."""

import json
import shutil
import textwrap
from argparse import Namespace
from pathlib import Path

from service.cli.client import Json
from service.cli.failure import Exit, Failure
from service.reports.notices import Notice
from service.reports.tables import Table, unreadable_rows
from service.reports.words import shortened


def check_inputs(*paths: Path) -> None:
    """Refuse any path that is not a file, before any work is done."""
    for path in paths:
        if not path.is_file():
            what = "is not a regular file" if path.exists() else "does not exist"
            raise Failure(Exit.REFUSED, f"{path} {what}.")


def check_report(path: Path | None) -> None:
    if path and ((path.exists() and not path.is_file()) or not path.parent.is_dir()):
        raise Failure(Exit.REFUSED, f"--report must name a file in a folder that exists: {path}")


def file_remarks(name: str, reading: Json | None) -> list[str | Table]:
    """What was passed over or assumed in a file, since a misspelt name shows nowhere else."""
    if not reading:
        return []
    remarks = list(reading["notes"])
    if ignored := reading["ignored_columns"]:
        remarks.insert(0, f"Columns ignored: {shortened(', '.join(map(repr, ignored)), 200)}.")
    return ["\n".join(f"{name}: {remark}" for remark in remarks), unreadable_rows(reading)]


def conclude(
    arguments: Namespace,
    document: Json,
    parts: list[str | Table],
    notices: list[Notice] | None,
    last_lines: list[str],
) -> Exit:
    """Print `document` under --json, or else the rest. `notices` is None if nothing was judged."""
    if arguments.json:
        print(json.dumps(document))
    elif not arguments.quiet:
        blocks = [_table(part) if isinstance(part, Table) else part for part in parts]
        if notices is not None:
            blocks.append("\n".join(map(_notice, notices)) or "No findings.")
        text = "\n\n".join(filter(None, [*blocks, "\n".join(last_lines)]))
        # Names and cells of files are other people's text, and must not steer the terminal.
        print("".join(c if c.isprintable() or c == "\n" else "?" for c in text))
    if not (arguments.strict and notices):
        return Exit.DONE
    if arguments.quiet:
        raise Failure(Exit.FINDINGS, " ".join(f"{one.code}: {one.message}" for one in notices))
    return Exit.FINDINGS


def _table(table: Table) -> str:
    if not table.rows:
        return ""
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place < table.labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, *filter(None, [table.omitted])])


def _notice(notice: Notice) -> str:
    width = max(min(shutil.get_terminal_size().columns, 100), 40)
    about = f" ({notice.about})" if notice.about else ""
    return textwrap.fill(f"{notice.code}{about}: {notice.message}", width, subsequent_indent="    ")
