"""`undrift presets`: list the presets, or print one."""

import json
import shutil
import textwrap
from argparse import Namespace
from contextlib import closing, nullcontext
from typing import Any

import yaml

from service.cli.client import Client
from service.cli.failure import Exit
from service.cli.specs import preset_summaries, read_preset


def main(arguments: Namespace) -> Exit:
    url = arguments.url
    with closing(Client(url, arguments.retries)) if url else nullcontext() as client:
        if arguments.name:
            body = _in_reading_order(read_preset(arguments.name, client))
            if arguments.json:
                print(json.dumps(body, indent=1))
            else:
                print(yaml.safe_dump(body, sort_keys=False, default_flow_style=None), end="")
            return Exit.DONE
        summaries = preset_summaries(client)
    if arguments.json:
        items = [{"name": name, "summary": summary} for name, summary in summaries.items()]
        print(json.dumps({"items": items}))
        return Exit.DONE
    width = min(shutil.get_terminal_size().columns, 100)
    for name, summary in summaries.items():
        print(name, textwrap.indent(textwrap.fill(summary, max(width - 4, 20)), "    "), sep="\n")
    return Exit.DONE


def _in_reading_order(value: Any) -> Any:
    """A copy with name, kind and model first. Being a copy, it makes no aliases in YAML."""
    if isinstance(value, list | tuple):
        return [_in_reading_order(item) for item in value]
    if not isinstance(value, dict):
        return value
    first = [key for key in ("name", "kind", "model") if key in value]
    return {key: _in_reading_order(value[key]) for key in dict.fromkeys([*first, *value])}
