"""Going through a whole record again, from the prior."""

import numpy as np

from da_engine.methods.record import Progress, Record, Role
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.outcomes import Track
from da_engine.workflows.cycling import cycle, resume


def reanalyse(
    plan: Plan, rows: Observations, every_step: bool, progress: Progress = lambda step: None
) -> tuple[Track, Record]:
    """Smooth a record, giving a row for each step up to the last observed, or each observed one."""
    roles: list[Role] = ["analysis", "between", "initial"] if every_step else ["analysis"]
    method = resume(plan)
    record = cycle(method, rows, roles, progress)
    record.findings += method.findings()
    tracks = [record.track("analysis")]
    if every_step:
        # Only step 0 is taken from a window's start. The later starts end the window before.
        initial = record.track("initial")
        tracks += [initial[initial.step == 0], record.track("between")]
    track = Track.join(tracks)
    return track[np.unique(track.step, return_index=True)[1]], record
