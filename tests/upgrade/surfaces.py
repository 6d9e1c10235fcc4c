"""What this version offers its users, found without naming any module inside it."""

import json
import re
import subprocess
import sys
from tempfile import TemporaryDirectory

from tests.support.deployments import ROOT, UNDRIFT, environment

# Runs a command that loads the settings, and then asks the fullest class of them for its values.
_SETTINGS = """
import contextlib, io, runpy, sys
from pydantic_settings import BaseSettings

def family(parent):
    return [parent, *(each for child in parent.__subclasses__() for each in family(child))]

sys.argv = [sys.argv[1], "openapi"]
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    runpy.run_path(sys.argv[0], run_name="__main__")
print(max(family(BaseSettings), key=lambda each: len(each.model_fields))().model_dump_json())
"""


def _printed(*command, **settings):
    env = environment(**settings) | {"PYTHONPATH": str(ROOT), "COLUMNS": "1000", "NO_COLOR": "1"}
    with TemporaryDirectory() as folder:
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def openapi():
    return json.loads(_printed(UNDRIFT, "openapi"))


def settings(**given):
    """The value of each, with these in the environment."""
    return json.loads(_printed(sys.executable, "-c", _SETTINGS, UNDRIFT, **given))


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
