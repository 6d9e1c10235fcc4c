"""Bringing a stream with a built-in model in line with a change to its ledger."""

from itertools import pairwise

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.columns import runs
from da_engine.plan import Plan
from da_engine.plan.screening import (
    Verdict,
    Verdicts,
)
from da_engine.results.outcomes import Fits
from da_engine.workflows.curves import sketch_curves
from da_engine.workflows.cycling import checkpoint_of, cycle, resume
from service.streams.archive import pack_checkpoint
from service.streams.ledger import Ledger
from service.streams.stream import OpenStream
from worker.attempt import Attempt
from worker.rewrite import Rewrite

# A segment is about this large at most, which bounds what a late observation replays needlessly.
_CYCLES, _ROWS, _HISTORY_VALUES = 1000, 200_000, 500_000


def replay(attempt: Attempt, stream: OpenStream, rewrite: Rewrite, ledger: Ledger) -> Verdicts:
    """Assimilate an ordered ledger that holds all that is to follow the segments that stay."""
    if not (reopened := rewrite.reopen()):
        return _assimilate(attempt, stream, rewrite, ledger)
    whole = Ledger.join([*reopened, ledger])
    return _assimilate(attempt, stream, rewrite, whole)[rewrite.reopened :]


def _assimilate(attempt: Attempt, stream: OpenStream, rewrite: Rewrite, ledger: Ledger) -> Verdicts:
    plan, verdicts = stream.plan, ledger.standing()
    if not len(ledger):
        return verdicts
    clock, cycles = plan.spec.clock, plan.spec.method.cycle_of(ledger.step)
    method = resume(plan, stream.archive.checkpoint(before=rewrite.since))
    first, last = method.belief.step, int(ledger.step[-1])

    def progress(step: int) -> None:
        attempt.progress((step - first) / max(last - first, 1))

    is_news = (ledger.batch == attempt.arrival) & (ledger.sensor < len(plan.sensors))
    for part in _segments(plan, cycles, cycles[is_news & (verdicts == Verdict.USED)]):
        rows, fits = ledger[part], Fits.blank(verdicts[part])
        held = np.flatnonzero(fits.verdict == Verdict.USED)
        record = cycle(method, rows[held], progress=progress)
        fits.put(held, record.fits)  # and so into `verdicts`, of which `fits` holds a view
        track = record.track("analysis")
        if len(track):
            curves = sketch_curves(method, track)(rewrite.tally.curves)
            rewrite.add_to_tally(
                record.log_likelihood, record.windows, record.findings, method.findings(), curves
            )
        instants = clock.instants(track.step, plan.spec.model.dt)
        rewrite.add_segment(int(cycles[part][-1]), rows, fits, (track, instants), stream.plan)
        rewrite.put("checkpoint", pack_checkpoint(checkpoint_of(method)))
    return verdicts


def _segments(plan: Plan, cycles: Ints, news: Ints) -> list[slice]:
    """Cut rows into segments. The last cycle with news stands alone, as a batch may add to it."""
    bounds = runs(cycles)
    starts, steps = bounds[:-1], np.arange(len(bounds) - 1)
    # Each segment has a checkpoint, which should not outweigh its history.
    held = plan.stations.rows if plan.stations else plan.spec.method.ensemble_size or 1
    longest = min(max(_HISTORY_VALUES // plan.size, held), _CYCLES)
    side = np.sign(cycles[starts] - (news[-1] if len(news) else cycles[-1]))
    cuts = bounds[runs(steps // longest + starts // _ROWS + side)]
    return [slice(start, stop) for start, stop in pairwise(cuts.tolist())]
