"""Which trials of an experiment are sketched for its report, and how the sketches reach a file."""

import io
from base64 import b64decode, b64encode
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from da_engine.experiments.points import points_of
from da_engine.sketches import Trace
from da_engine.spec.experiment import ExperimentSpec
from service.reports.sketches import SKETCH, pack, unpack
from service.store.tables import File
from worker.attempt import Attempt

_MOST_POINTS, _MOST_RUNS = 24, 8


def blank_sketches(spec: ExperimentSpec, trials: range) -> dict[int, list[Trace]]:
    """By trial: the first replicate of each run, at points spread over its sweep."""
    points = points_of(spec)
    runs = [list(run) for _, run in groupby(range(len(points)), lambda i: points[i].name)]
    runs = runs[:_MOST_RUNS]
    share = _MOST_POINTS // len(runs)
    places = (np.arange(share) + 0.5) / share
    chosen = (run[int(place * len(run))] for run in runs for place in places)
    return {number: [] for number in chosen if number in trials}


def as_text(sketches: dict[int, list[Trace]]) -> str | None:
    """For a part's output, which is JSON."""
    filled = {number: sketch for number, sketch in sketches.items() if sketch}
    return b64encode(pack(filled)).decode() if filled else None


def sketch_files(attempt: Attempt, texts: Iterable[str | None]) -> dict[str, File]:
    sketches: dict[int, list[Trace]] = {}
    for text in filter(None, texts):
        sketches |= unpack(io.BytesIO(b64decode(text)))
    return {SKETCH: attempt.save(pack(sketches), "sketch.npz")} if sketches else {}
