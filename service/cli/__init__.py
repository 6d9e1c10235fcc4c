"""The `undrift` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import gc
import json
import os
import socket
import sys
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from service.cli.clients import CLIENT_COMMANDS, add_client_commands, run_client_command

if TYPE_CHECKING:
    from service.core.settings import Settings
    from service.store import Store

_OPTIONS: dict[str, dict[str, Any]] = {
    "host": {"help": "the address to listen on (default 127.0.0.1)"},
    "port": {"type": int, "help": "the port to listen on; 0 takes any free one (default 8000)"},
    "root_path": {"help": "the path under which a proxy serves it, such as /undrift"},
    "no_auth": {
        "action": "store_const",
        "const": True,
        "help": "answer without keys, on any address and under any name",
    },
    "data_dir": {"help": "the folder for the database and the files (default undrift-data)"},
    "workers": {"type": int, "help": "how many jobs run at once (default one a core, up to 4)"},
}
_LISTENING = ["host", "port", "root_path", "no_auth"]
_COMMANDS: dict[str, tuple[str, list[str]]] = {
    **{name: (summary, []) for name, summary in CLIENT_COMMANDS.items()},
    "serve": ("run everything: API, broker and workers", [*_LISTENING, "data_dir", "workers"]),
    "api": ("run the HTTP API alone", _LISTENING),
    "worker": ("run workers alone", ["workers"]),
    "migrate": ("create or upgrade the database's tables", ["data_dir"]),
    "keys": ("create, list or revoke API keys", []),
    "tidy": ("apply retention now, as the workers do each hour", ["data_dir"]),
    "openapi": ("print the OpenAPI document", []),
}
_KEY_ACTIONS = {
    "create": ("make a key, and print it", ["data_dir"]),
    "list": ("show each key's id, owner, date, state and note", ["data_dir"]),
    "revoke": ("make a key stop working at once", ["data_dir"]),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="undrift",
        description="Data assimilation as a service, for models that are wrong.",
        epilog="Try `undrift run lorenz96-letkf`. Settings are UNDRIFT_* environment variables: "
        "see docs/operations.md.",
    )
    parser.add_argument("--version", action="version", version=f"undrift {version('undrift')}")
    commands = _add_commands(parser, "command", _COMMANDS)
    add_client_commands(commands)
    # How `serve` hands over its socket.
    commands["api"].add_argument("--fd", type=int, help=argparse.SUPPRESS)
    actions = _add_commands(commands["keys"], "action", _KEY_ACTIONS)
    actions["create"].add_argument(
        "owner",
        nargs="?",
        default="default",
        help="whose data it opens; if omitted, the owner of all that was made without keys",
    )
    actions["create"].add_argument("--note", help="a reminder of who or what holds it")
    actions["revoke"].add_argument("id", help="as `undrift keys list` shows it")
    return parser


def _add_commands(
    parser: argparse.ArgumentParser, choice: str, commands: dict[str, tuple[str, list[str]]]
) -> dict[str, argparse.ArgumentParser]:
    subparsers = parser.add_subparsers(dest=choice, required=True)
    for name, (summary, options) in commands.items():
        command = subparsers.add_parser(name, help=summary, description=summary)
        for option in options:
            command.add_argument(f"--{option.replace('_', '-')}", **_OPTIONS[option])
    return dict(subparsers.choices)


def main() -> None:
    arguments = _parser().parse_args(sys.argv[1:] or ["--help"])
    if arguments.command in CLIENT_COMMANDS:
        sys.exit(run_client_command(arguments))
    # Options travel as environment variables, which is how child processes get them too.
    for option in _OPTIONS:
        if (value := getattr(arguments, option, None)) is not None:
            os.environ[f"UNDRIFT_{option.upper()}"] = str(value)

    from sqlalchemy.exc import DBAPIError

    from service.core.errors import SetupError
    from service.core.logs import start_logging
    from service.core.settings import load_settings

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
            from service.runtime.supervisor import serve

            serve(settings)
        case "api":
            gc.disable()  # while the libraries load, which leaves no garbage; `server.run` ends it
            from service.api.listener import address_of, listen
            from service.runtime import server
            from service.runtime.access import check_exposure

            store = _open_store(settings)
            if arguments.fd is None:
                check_exposure(store)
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

            migrate(connect(settings).writer)
            print("The database is up to date.")
        case "keys":
            from service.runtime.access import manage_keys

            manage_keys(arguments, settings)
        case "tidy":
            from service.store import retention
            from service.store.tables import now

            # Tidying announces nothing, so the broker's address is never used.
            store = _open_store(settings.model_copy(update={"broker_url": "unix:///dev/null"}))
            print(f"Removed {retention.in_words(retention.tidy(store, now()))}")
        case "openapi":
            from service.api.app import bare_app

            print(json.dumps(bare_app().openapi(), indent=1))


def _open_store(settings: "Settings") -> "Store":
    from service.store import Store
    from service.store.schema import require_migrated

    store = Store(settings)
    require_migrated(store.engine)
    return store
