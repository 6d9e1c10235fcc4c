"""What this version offers its users: its API, its settings and its commands."""

import json
import re
import subprocess
import sys
from tempfile import TemporaryDirectory

from tests.support.deployments import ROOT, UNDRIFT, environment

_SETTINGS = "from service.core.settings import Settings; print(Settings().model_dump_json())"


def _printed(*command, **settings):
    env = environment(**settings) | {"PYTHONPATH": str(ROOT), "COLUMNS": "1000", "NO_COLOR": "1"}
    with TemporaryDirectory() as folder:
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def openapi():
    """Another test keeps this file fresh."""
    return json.loads((ROOT / "openapi.json").read_text())


def settings(**given):
    """The value of each, with these in the environment."""
    return json.loads(_printed(sys.executable, "-c", _SETTINGS, **given))


def commands(*words):
    """By command, from its `--help`: its flags, and how many arguments it takes."""
    text = _printed(UNDRIFT, *words, "--help")
    usage = text.splitlines()[0].removeprefix(" ".join(["usage: undrift", *words]))
    found = {}
    if choice := re.search(r"\{(\S+)\} \.\.\.", usage):
        usage = usage.replace(choice[0], "")
        for word in choice[1].split(","):
            found |= commands(*words, word)
    flag = r"(\[?)(--?[\w-]+)( [A-Z_]+| \[[A-Z_]+\]| \{\S+\})?\]?"
    flags = {
        name: {"takes_value": bool(value), "required": not bracket}
        for bracket, name, value in re.findall(flag, usage)
    }
    for name, default in re.findall(r"^  (--[\w-]+).*\(default ([^\s)]+)\)", text, re.M):
        flags[name]["default"] = default
    arguments = [
        "any" if "..." in each else "optional" if each.startswith("[") else "required"
        for each in re.findall(r"\[.*?\]|\S+", re.sub(flag, "", usage))
    ]
    return {" ".join(["undrift", *words]): {"flags": flags, "arguments": arguments}} | found
