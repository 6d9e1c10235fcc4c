"""Save the pinned results in full, compare them with saved ones, or rewrite the record."""

import argparse
import json
import os
import subprocess
import sys
import traceback
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

import da_engine
from tests.pinned import record
from tests.pinned.cases import cases, serving
from tests.pinned.documents import first_difference


def chosen(names, patterns):
    if unknown := [each for each in patterns if not any(fnmatch(name, each) for name in names)]:
        sys.exit(f"No case matches {', '.join(unknown)}.")
    return [name for name in names if any(fnmatch(name, each) for each in patterns or ["*"])]


def saved(folder):
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def save(every, folder, patterns):
    folder.mkdir(parents=True, exist_ok=True)
    for name in (names := chosen(every, patterns)):
        (folder / f"{name}.json").write_text(json.dumps(every[name]()))
    print(f"Saved {len(names)} cases.")


def compare(every, folder, patterns):
    """Gives the number that differ."""
    paths, differing = saved(folder), 0
    if not paths:
        sys.exit(f"{folder} has no saved results.")
    for name in (names := chosen(paths, patterns)):
        try:
            old = json.loads(paths[name].read_text())
            fault = first_difference(old, every[name]()) if name in every else "the case is gone"
        except Exception:
            fault = traceback.format_exc(limit=-2).strip()
        if fault:
            differing += 1
            print(f"{name}: {fault}", flush=True)
    if unsaved := [name for name in every if name not in paths]:
        print(f"Not saved there: {', '.join(unsaved)}")
    print(f"{len(names) - differing} of {len(names)} cases are the same, bit for bit.")
    return differing


def rewrite(every, patterns):
    names = chosen(every, patterns)
    results = {name: every[name]() for name in names}
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tests.pinned", "--save", folder, *names]
        subprocess.run(command, env=os.environ | record.OTHER_ROUNDING, check=True)
        otherwise = {name: json.loads(p.read_text()) for name, p in saved(Path(folder)).items()}
    record.write(results, otherwise, record.read() if patterns else None)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.pinned", description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--save", metavar="DIR", type=Path, help="write a file for each case")
    action.add_argument("--against", metavar="DIR", type=Path, help="compare, bit for bit")
    action.add_argument("--record", action="store_true", help="rewrite record.json")
    parser.add_argument("names", nargs="*", help="cases, or patterns such as 'library-bias-*'")
    arguments = parser.parse_args()
    if (
        arguments.record
        and arguments.names
        and record.fingerprint() != record.read()["fingerprint"]
    ):
        parser.error("the other cases were recorded on another kind of machine: record them all")
    print(f"Running {Path(da_engine.__file__).parents[1]}", flush=True)
    with serving() as client:
        every = cases(client)
        if arguments.save:
            save(every, arguments.save, arguments.names)
        elif arguments.record:
            rewrite(every, arguments.names)
        elif compare(every, arguments.against, arguments.names):
            sys.exit(1)


if __name__ == "__main__":
    main()
