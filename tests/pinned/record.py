"""The committed record: of each case a digest, and a few sums for machines that round otherwise."""

import hashlib
import json
import math
import os
import platform
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

import scipy.linalg  # noqa: F401  Its own BLAS has to be loaded before it can be found.
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from threadpoolctl import threadpool_info

PATH = Path(__file__).with_name("record.json")
OTHER_ROUNDING = {
    "NUMBA_CPU_NAME": "generic",
    "OPENBLAS_CORETYPE": "Nehalem" if platform.machine() == "x86_64" else "ARMV8",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"
    if platform.machine() == "x86_64"
    else "",
}
"""Other kernels in numba, BLAS and NumPy, with no fused multiply-add on x86."""
STEADY, TOLERANCE = 1e-7, 1e-4
"""A sum is recorded only if other rounding moves it by less than the first of these shares."""
_SUMMED = {
    *("mean", "sd", "innovation", "innovations", "log_likelihood", "initial_log_likelihood"),
    *("analysis_rmse", "analysis_spread", "background_rmse", "forecast_rmse", "diverged_step"),
    *("assimilated", "rejected"),
}


def fingerprint():
    """What decides the last bits of a result, other than the code."""
    libraries = ("numpy", "scipy", "numba", "llvmlite", "sympy")
    overrides = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES")
    blas = {each["architecture"] for each in threadpool_info() if "architecture" in each}
    return {
        "cpu": f"{get_host_cpu_name()} {_hash(get_host_cpu_features().flatten())}",
        "blas": sorted(blas),
        "libc": " ".join(platform.libc_ver()),
        "python": ".".join(platform.python_version_tuple()[:2]),
        "overrides": {name: os.environ[name] for name in overrides if name in os.environ},
    } | {name: version(name) for name in libraries}


def _hash(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def leaves(document, path=()):
    """Each value, with the names of the fields that lead to it."""
    if isinstance(document, dict):
        for name in sorted(document):
            yield from leaves(document[name], (*path, name))
    elif isinstance(document, list):
        for part in document:
            yield from leaves(part, path)
    else:
        yield path, document


def links(document, parent=""):
    """Each `parent/field` in it. The record lists these, so that a field added later is known."""
    if isinstance(document, dict):
        return {f"{parent}/{name}" for name in document}.union(
            *(links(part, name) for name, part in document.items())
        )
    if isinstance(document, list):
        return set().union(*(links(part, parent) for part in document))
    return set()


def without_additions(document, known, parent=""):
    if isinstance(document, dict):
        kept = (name for name in document if f"{parent}/{name}" in known)
        return {name: without_additions(document[name], known, name) for name in kept}
    if isinstance(document, list):
        return [without_additions(part, known, parent) for part in document]
    return document


def digest(document):
    return _hash(json.dumps(document, sort_keys=True))


def sums(document):
    """By field. No term cancels another, and a change of sign or of order shows."""
    terms = defaultdict(list)
    for path, value in leaves(document):
        if path[-1] in _SUMMED and isinstance(value, int | float) and math.isfinite(value):
            terms[path[-1]].append(abs(value) + value / 2)
    return {
        name: math.fsum(term * (1 + at % 7) for at, term in enumerate(values))
        for name, values in terms.items()
    }


def entry(document, otherwise):
    """`otherwise` is the same case under other rounding."""
    theirs = sums(otherwise)
    steady = {
        name: float(f"{total:.7g}")
        for name, total in sums(document).items()
        if total and math.isclose(total, theirs.get(name, math.nan), rel_tol=STEADY)
    }
    return {"digest": digest(document), "sums": steady}


def strays(document, recorded):
    """The sums that are beyond the tolerance, each as it was and as it is."""
    found = sums(document)
    return {
        name: (total, found.get(name))
        for name, total in recorded["sums"].items()
        if not math.isclose(total, found.get(name, math.nan), rel_tol=TOLERANCE)
    }


def write(results, otherwise, kept=None):
    """A line for each case, so that a diff names those that changed. `kept` has other cases."""
    fields = kept["fields"] if kept else sorted(set().union(*map(links, results.values())))
    entries = dict(kept["cases"]) if kept else {}
    for name in results:
        both = (without_additions(each[name], set(fields)) for each in (results, otherwise))
        entries[name] = entry(*both)
    lines = (f'"{name}": {json.dumps(each)}' for name, each in entries.items())
    head = f'"fingerprint": {json.dumps(fingerprint())},\n"fields": {json.dumps(fields)}'
    PATH.write_text("{\n" + head + ',\n"cases": {\n' + ",\n".join(lines) + "\n}}\n")


def read():
    return json.loads(PATH.read_text())
