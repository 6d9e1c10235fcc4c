"""Running a library that a damaged file can crash, in a process of its own."""

import subprocess
import sys
from pathlib import Path

from da_engine.core.errors import InputError


def run_child(library: str, path: Path, *arguments: object) -> None:
    """Run the script for `library` on a file."""
    script = Path(__file__).with_name(f"{library.lower()}_child.py")
    # An absolute path cannot be taken for a URL; -P keeps this folder's modules out of the way.
    command = [sys.executable, "-P", *map(str, (script, path.resolve(), *arguments))]
    child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if child.returncode < 0:
        raise InputError("file", f"it is damaged: the {library} library crashed or hung on it")
    if child.returncode:
        raise RuntimeError(f"The {library} reader failed: {child.stderr.decode(errors='replace')}")
