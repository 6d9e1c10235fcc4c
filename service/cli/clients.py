"""The commands that are clients of a service. Only their options are loaded for `--help`."""

import json
import os
import signal
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

from service.cli.failure import Exit, Failure

_MOST_LEADS = 100
"""As the service has it. Its spec is not loaded here, so that `--help` stays instant."""
CLIENT_COMMANDS = {
    "run": "run an experiment, a stream or an analysis, and print what came of it",
    "presets": "list the published experiments, or print one",
    "push": "send a file of observations to a stream, with safe retries",
}
DEFAULT_URL = "http://127.0.0.1:8000"
_EPILOG = (
    "A key is read from UNDRIFT_KEY. Exit codes: 0 done, 1 the job failed, 2 the input or the key "
    "was refused, 3 the service is unavailable, 4 findings under --strict."
)


def add_client_commands(commands: Mapping[str, ArgumentParser]) -> None:
    run, presets, push = (commands[name] for name in CLIENT_COMMANDS)
    run.add_argument("spec", metavar="SPEC_OR_PRESET", help="a JSON or YAML file, or a preset")
    run.add_argument("files", metavar="FILE", nargs="*", type=Path, help="observations, in order")
    run.add_argument("--forecast", metavar="STEPS", type=_at_least(1), help="for a stream")
    run.add_argument(
        "--hindcast",
        metavar="LEADS",
        type=_leads,
        help="for a stream: steps, such as 1,2,6 or 1-10",
    )
    run.add_argument(
        "--improve",
        metavar="SECONDS",
        nargs="?",
        const=300,
        type=_at_least(1),
        help="for a stream: search for a better spec, for at most so long (300)",
    )
    run.add_argument("--test-from", metavar="TIME", help="where the test of --improve begins")
    run.add_argument("--results", metavar="FOLDER", type=Path, help="write the results here")
    presets.add_argument("name", nargs="?", help="print this one, as a spec to edit")
    push.add_argument("stream", metavar="STREAM", help="its id or its name")
    push.add_argument("file", metavar="FILE", type=Path, help="observations; - for standard input")
    push.add_argument("--dry-run", action="store_true", help="show how it is read; store nothing")
    push.add_argument("--no-wait", action="store_true", help="end once the batch is accepted")
    for command in (run, push):
        command.add_argument("--report", metavar="PAGE", type=Path, help="write the HTML report")
        command.add_argument("--strict", action="store_true", help="exit with 4 on any finding")
        command.add_argument("--quiet", action="store_true", help="print only errors")
    for command, otherwise in ((run, "a private one"), (presets, "none"), (push, DEFAULT_URL)):
        command.epilog = _EPILOG
        command.add_argument("--json", action="store_true", help="print one JSON document")
        command.add_argument(
            "--url",
            default=os.environ.get("UNDRIFT_URL") or None,
            help=f"the service (default UNDRIFT_URL, or else {otherwise})",
        )
        command.add_argument(
            "--retries",
            metavar="N",
            type=_at_least(0),
            default=5,
            help="of each request, while the service is unavailable (default 5)",
        )


def run_client_command(arguments: Namespace) -> int:
    # As an exception, a signal lets a job be cancelled and a private service be stopped.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _frame: sys.exit(128 + received))
    try:
        if arguments.json and getattr(arguments, "quiet", False):
            raise Failure(Exit.REFUSED, "--quiet has no effect beside --json; give one of them.")
        code: int = import_module(f"{__package__}.{arguments.command}").main(arguments)
        sys.stdout.flush()
        return code
    except Failure as failure:
        return _complain(arguments, failure)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        return _complain(arguments, Failure(Exit.REFUSED, message))
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _complain(arguments: Namespace, failure: Failure) -> int:
    print(f"undrift: {failure}", file=sys.stderr)
    if arguments.json:
        print(json.dumps({"error": failure.problem}))
    return failure.code


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"must be a whole number, {least} or more")
        return int(text)

    return whole_number


def _leads(text: str) -> list[int]:
    """Read whole numbers and ranges of them, such as 1-3,6."""
    leads: set[int] = set()
    for part in text.split(","):
        first, dash, last = part.strip().partition("-")
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last)):
            raise ArgumentTypeError("must be numbers of steps, 1 or more, such as 1,2,6 or 1-10")
        leads.update(range(int(first), int(last) + 1)[: _MOST_LEADS + 1])
    if len(leads) > _MOST_LEADS:
        raise ArgumentTypeError(f"must be at most {_MOST_LEADS} leads")
    return sorted(leads)
