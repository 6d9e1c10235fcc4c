"""Write what later versions must still offer: python -m tests.upgrade.write_promises

Run it for each release. It refuses a version that already has its folder.
"""

import io
import json
import lzma
import tarfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

from da_engine import assimilate
from tests.pinned.systems import METHODS, halves, systems
from tests.upgrade import surfaces
from tests.upgrade.openapi_changes import without_prose

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/commands.json"))
CHECKPOINTS = {
    "plain": [*METHODS, "kf-linear"],
    "bias-together": ["kf", "etkf", "letkf", "ks", "ienks", "3dvar-carried", "4dvar-weak"],
    "bias-state-separate": ["kf", "enkf"],
    "bias-output-separate": ["letkf"],
    "bias-output-raw": ["etkf"],
    "bias-sensor-estimated": ["3dvar"],
    "bias-state-periodic": ["kf-linear"],
    "bias-state-known": ["etkf"],
    "bias-output-known-periodic": ["kf-linear", "4dvar"],
    "parameter-log": ["kf", "enkf", "enks", "4dvar"],
    "memory-oscillating": ["kf", "etkf", "4dvar-weak"],
    "memory-augmentation": ["enkf", "ienks"],
    "memory-bank": ["kf-linear", "etkf", "ks"],
    "inflation-adaptive": ["etkf"],
    "rotate": ["etkf"],
    "errors-estimated": ["4dvar"],
    "errors-estimated_full": ["4dvar"],
    "background-climatological": ["3dvar"],
}


def write_checkpoints(path):
    """Each is saved as docs/library.md says, beside its system and the rows before and after."""
    with tarfile.open(path, "w:xz") as archive:

        def add(name, content):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))

        for feature, methods in CHECKPOINTS.items():
            for method in methods:
                earlier, later = halves(system := systems(feature)[method])
                checkpoint = assimilate(system, earlier).checkpoint
                np.savez(saved := io.BytesIO(), step=checkpoint.step, **checkpoint.arrays)
                add(f"{feature}-{method}.npz", saved.getvalue())
                add(f"{feature}-{method}.json", json.dumps([system, earlier, later]).encode())


def main():
    (folder := HERE / version("undrift")).mkdir()
    document = json.dumps(without_prose(surfaces.openapi()), separators=(",", ":"))
    (folder / "openapi.json.xz").write_bytes(lzma.compress(document.encode()))
    lines = (f'"{name}": {json.dumps(each)}' for name, each in surfaces.commands().items())
    (folder / "commands.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    # The number of workers depends on the machine, and the extension is only for the tests.
    settings = {k: v for k, v in surfaces.settings().items() if k not in ("workers", "extension")}
    (folder / "settings.json").write_text(json.dumps(settings, indent=1) + "\n")
    write_checkpoints(folder / "checkpoints.tar.xz")
    print(folder)


if __name__ == "__main__":
    main()
