"""The `undrift` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import os
import socket
import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from service.settings import Settings
    from service.store import Store

_OPTIONS = {
    "host": (str, "the address to listen on (default 127.0.0.1)"),
    "port": (int, "the port to listen on; 0 takes any free one (default 8000)"),
    "data_dir": (str, "the folder for the database and the files (default undrift-data)"),
    "workers": (int, "how many jobs run at once (default one a core, up to 4)"),
}
_COMMANDS = {
    "serve": ("run everything: API, broker and workers", ["host", "port", "data_dir", "workers"]),
    "api": ("run the HTTP API alone", ["host", "port"]),
    "worker": ("run workers alone", ["workers"]),
    "migrate": ("create or upgrade the database's tables", ["data_dir"]),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="undrift",
        description="Data assimilation as a service, for models that are wrong.",
        epilog="Settings are UNDRIFT_* environment variables: see docs/operations.md.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (summary, options) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        for option in options:
            kind, meaning = _OPTIONS[option]
            command.add_argument(f"--{option.replace('_', '-')}", type=kind, help=meaning)
        if name == "api":  # how `serve` hands over its socket
            command.add_argument("--fd", type=int, help=argparse.SUPPRESS)
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    # Options travel as environment variables, which is how child processes get them too.
    for option in _OPTIONS:
        if (value := getattr(arguments, option, None)) is not None:
            os.environ[f"UNDRIFT_{option.upper()}"] = str(value)

    from sqlalchemy.exc import DBAPIError

    from service.errors import SetupError
    from service.settings import load_settings, start_logging

    try:
        settings = load_settings()
        start_logging(settings)
        _run(arguments, settings)
    except (SetupError, OSError) as error:
        sys.exit(f"undrift: {error}")
    except DBAPIError as error:
        sys.exit(f"undrift: The database cannot be used: {error.orig}")
    except KeyboardInterrupt:
        sys.exit(130)


def _run(arguments: argparse.Namespace, settings: "Settings") -> None:
    match arguments.command:
        case "serve":
            from service.supervisor import serve

            serve(settings)
        case "api":
            from service.api import server
            from service.listener import address_of, listen

            store = _open_store(settings)
            if arguments.fd is None:
                listener = listen(settings.host, settings.port)
                print(f"Undrift is listening at http://{address_of(listener)}", flush=True)
            else:
                listener = socket.socket(fileno=arguments.fd)
            server.run(store, listener)
        case "worker":
            # By name, as tasks are: the service does not depend on the worker.
            import_module("worker.app").run(_open_store(settings))
        case "migrate":
            from service.store.database import connect
            from service.store.schema import migrate

            migrate(connect(settings)[0])
            print("The database is up to date.")


def _open_store(settings: "Settings") -> "Store":
    from service.store import Store
    from service.store.schema import require_migrated

    store = Store(settings)
    require_migrated(store.engine)
    return store
