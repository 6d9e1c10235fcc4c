"""`undrift presets`."""

import json
import shutil
import textwrap
from argparse import Namespace
from contextlib import closing, nullcontext

import yaml

from service.commands.client import Client
from service.commands.failure import Exit
from service.commands.specs import preset_summaries, read_preset


def main(arguments: Namespace) -> Exit:
    url = arguments.url
    with closing(Client(url, arguments.retries)) if url else nullcontext() as client:
        if arguments.name:
            # Through JSON, so that a part which is used twice is written out twice.
            text = json.dumps(read_preset(arguments.name, client), indent=1)
            if not arguments.json:
                text = yaml.safe_dump(json.loads(text), sort_keys=False, default_flow_style=None)
            print(text.rstrip())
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
