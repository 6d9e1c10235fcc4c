"""A smoother's whole record, and what dense conditioning says that it should be."""

import json
from pathlib import Path
from typing import get_args

import numpy as np

from da_engine.methods.record import Role
from da_engine.workflows.cycling import cycle, resume
from tests.support.conditioning import condition
from tests.support.engine import plan_of
from tests.support.windows import admitted

ROLES = get_args(Role)
NILE_SMOOTHED = json.loads(Path(__file__).with_name("nile_smoothed.json").read_text())


def nile_rows(case):
    values = NILE_SMOOTHED[case]["observations"]
    return [{"time": 1871 + year, "value": value} for year, value in enumerate(values)]


def smooth(system, rows, roles=ROLES):
    plan = plan_of(system)
    method = resume(plan)
    return method, cycle(method, admitted(plan, rows), roles)


def course(record):
    """The means and variances at every step, of a record whose first window has observations."""
    tracks = [record.track("initial")[:1], record.track("between"), record.track("analysis")]
    rows = {
        step: (mean, variance)
        for track in tracks
        for step, mean, variance in zip(track.step, track.mean, track.variance, strict=True)
    }
    assert sorted(rows) == list(range(len(rows)))
    return np.array([rows[step] for step in range(len(rows))]).swapaxes(0, 1)


def conditioned(problem, until):
    """A `RandomProblem` given its values up to `until`: means, variances, and the log density."""
    n, last = problem.n, problem.steps[-1]
    noisy = {None: (), "step": range(last + 1), "analysis": problem.steps}[problem.every]
    maps = [np.eye(n, n * (last + 1))]
    for step in range(1, last + 1):
        maps.append(problem.M @ maps[-1] + np.eye(n, n * (last + 1), n * step) * (step in noisy))
    mean, P = np.append(problem.mean, np.zeros(n * last)), np.kron(np.eye(last + 1), problem.Q)
    P[:n, :n] = problem.P
    step, number, y = map(np.array, zip(*(r for r in problem.seen if r[0] <= until), strict=True))
    H = np.array([problem.H[i] @ maps[s] for s, i in zip(step, number, strict=True)])
    R = problem.R[np.ix_(number, number)] * (step == step[:, None])
    mean, P, density = condition(mean, P, H, R, y)
    return np.array(maps) @ mean, np.array([np.diag(M @ P @ M.T) for M in maps]), density
