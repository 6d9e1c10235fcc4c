"""The cases: their inputs, their peers, the ratio to reach, and how the answers must agree."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.experiment import points_of
from da_engine.plan.twin import with_mean
from da_engine.spec.experiment import ExperimentSpec
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.experiment.samples import observations_of, perturbed_start
from da_engine.workflows.experiment.trials import true_run

_EARLY = 20
"""Cycles in which chaos has not yet magnified the rounding."""


@dataclass(frozen=True)
class Peer:
    title: str
    function: str
    """In this package, as module.name."""
    target: float | None
    """The least ratio of its time to ours."""
    compare: Callable[..., tuple[bool, str]] | None


@dataclass(frozen=True)
class Case:
    title: str
    inputs: Callable[..., dict]
    ours: str
    peers: list[Peer]
    threads: int = 1
    larger: tuple[dict, ...] = ()
    """Arguments of `inputs`, each with one size ten times as large."""
    base: dict | None = None
    """What those grow from, where ten times the case itself would take too much memory."""


def twin(method, peer, n=40, cycles=1000, every=1, members=None):
    """Lorenz-96 with everything observed, as in Sakov and Oke (2008)."""
    method = method | ({"members": members} if members else {})
    experiment = {
        "model": {"kind": "lorenz96", "size": n, "dt": 0.05},
        "prior": {"variance": 0.1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": method,
        "truth": {
            "spin_up": 500,
            "steps": cycles * every,
            "observe_every": every,
            "initial_variance": 0.01,
        },
        "burn_in": cycles // 5 * every,
    }
    spec = ExperimentSpec.model_validate(experiment)
    (point,) = points_of(spec)
    made, truth = true_run(spec, point, 0, lambda share: None)
    rng, plan = np.random.default_rng([spec.seed, 0, 3]), Plan(with_mean(point.system, 0.0))
    plan = Plan(with_mean(point.system, perturbed_start(made, truth, plan, rng)))
    running = resume(plan)
    start = running.belief.states.copy()
    early = cycle(running, observations_of(made, truth, plan, slice(_EARLY)))
    return {
        "experiment": json.dumps(experiment),
        "peer": json.dumps(peer),
        "truth": truth.path,
        "values": truth.values,
        "start": start,
        "early": early.track("analysis").mean,
        "cycles": cycles,
    }


def grid(n=100_000, members=40, p=10_000, near=50, sd=1.0):
    """A flat grid, observed at random points. The spread is 1."""
    rng, rows = np.random.default_rng(0), round((n / 1.6) ** 0.5)
    return {
        "members": members,
        "points": np.column_stack(np.divmod(np.arange(n), n // rows)).astype(float),
        "observed": np.sort(rng.choice(n, p, replace=False)),
        "values": rng.normal(size=p),
        "sd": sd,
        # A little more than a whole disc needs, for the points near the edges.
        "radius": 1.02 * np.sqrt(near * n / p / np.pi),
    }


def everywhere(n=1_000_000, members=100, p=10_000):
    rng = np.random.default_rng(0)
    observed = np.sort(rng.choice(n, p, replace=False))
    return {"members": members, "size": n, "observed": observed, "values": rng.normal(size=p)}


def linear(n, cycles=10_000):
    """A damped random rotation, with every second variable observed."""
    rng = np.random.default_rng(0)
    matrix, x = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    states = [x := matrix @ x + rng.normal(0, 0.1**0.5, n) for _ in range(cycles)]
    values = rng.normal(np.array(states)[:, ::2])
    return {"matrix": matrix, "values": values, "cycles": cycles}


def same_arrays(inputs, ours, theirs):
    gap = max(abs(ours[name] - theirs[name]).max() for name in ours)
    return gap < 1e-8, f"to {gap:.0e}"


def same_accuracy(inputs, ours, theirs):
    """For runs that differ in their random draws, or in a detail of the method."""
    ours, theirs = float(ours["rmse"]), float(theirs["rmse"])
    return abs(ours / theirs - 1) < 0.05, f"RMSE {ours:.3f} and {theirs:.3f}"


def same_run(inputs, ours, theirs):
    close, gap = same_arrays(
        inputs, {"means": inputs["early"]}, {"means": theirs["means"][:_EARLY]}
    )
    alike, scores = same_accuracy(inputs, ours, theirs)
    return close and alike, f"{scores}; first {_EARLY} means {gap}"


def _beside_dapper(title, target, method, peer, compare=same_accuracy, larger=None, **sizes):
    inputs, members = partial(twin, method, peer, **sizes), method.get("members")
    if larger is None:
        larger = ({"n": 400, "cycles": 200}, {"members": 10 * members, "cycles": 50})
    peers = [Peer("DAPPER", "with_dapper.twin", target, compare)]
    if "window" in method:
        peers.append(Peer("DAPPER, stopping early", "with_dapper.converging_twin", target, compare))
    return Case(f"Lorenz-96, n = {sizes.get('n', 40):,}: {title}", inputs, "twin", peers, 1, larger)


def _ensemble(kind, members, factor, **options):
    return {"kind": kind, "members": members, "inflation": {"factor": factor}} | options


def _theirs(kind, members, factor, **options):
    return {"kind": kind, "N": members, "infl": factor} | options


# DAPPER's radius is ours over 3.64. Its published set-up analyses two variables at a time.
_TAPER, _THEIR_TAPER = {"localization": {"radius": 14.56}}, {"loc_rad": 4, "batch": 2}
_VAR = {"kind": "4dvar", "window": 4, "background": {"kind": "fixed", "variance": 0.2}}
_THEIR_VAR = {"kind": "Var4D", "B": "eye", "xB": 0.2, "Lag": 1}
_NEDAS = partial(Peer, "NEDAS", "with_others.nedas", compare=same_arrays)
_FILTERPY = partial(Peer, "filterpy", "with_others.filterpy", compare=same_arrays)

CASES = {
    "enkf": _beside_dapper(
        "EnKF, 40 members",
        10,
        _ensemble("enkf", 40, 1.06),
        _theirs("EnKF", 40, 1.06, upd_a="PertObs"),
    ),
    "etkf": _beside_dapper(
        "ETKF, 24 members",
        15,
        _ensemble("etkf", 24, 1.02),
        _theirs("EnKF", 24, 1.02, upd_a="Sqrt"),
        same_run,
    ),
    "rotated": _beside_dapper(
        "ETKF, 24 members, rotated",
        15,
        _ensemble("etkf", 24, 1.02, rotate=True),
        _theirs("EnKF", 24, 1.02, upd_a="Sqrt", rot=True),
        larger=(),
    ),
    "letkf": _beside_dapper(
        "LETKF, 7 members",
        40,
        _ensemble("letkf", 7, 1.04, **_TAPER),
        _theirs("LETKF", 7, 1.04, **_THEIR_TAPER),
        cycles=1000,
    ),
    # Sakov, Oliver and Bertino (2012), table 3. Our tolerance is the step at which DAPPER's stops.
    "ienks": _beside_dapper(
        "IEnKS, 25 members",
        15,
        _ensemble("ienks", 25, 1.2, window=12, update="square_root", tolerance=0.015, rotate=True),
        _theirs("iEnKS", 25, 1.2, upd_a="Sqrt", Lag=1, rot=True),
        cycles=500,
        every=12,
    ),
    # After Bocquet and Sakov (2013), figure 4. Gauss-Newton on both sides, to a like tolerance.
    "4dvar": _beside_dapper(
        "4D-Var, incremental",
        50,
        _VAR | {"minimizer": {"kind": "incremental", "tolerance": 3e-3}},
        _THEIR_VAR,
        larger=({"n": 400, "cycles": 30},),
        cycles=100,
        every=4,
    ),
    "4dvar-default": _beside_dapper(
        "4D-Var, default minimiser", 50, _VAR, _THEIR_VAR, larger=(), cycles=100, every=4
    ),
    "letkf-4000": _beside_dapper(
        "LETKF, 40 members",
        60,
        _ensemble("letkf", 40, 1.02, **_TAPER),
        _theirs("LETKF", 40, 1.02, **_THEIR_TAPER),
        larger=({"n": 40_000}, {"members": 400}),
        n=4000,
        cycles=10,
    ),
    "local": Case(
        "One LETKF analysis, n = 100,000",
        grid,
        "local",
        [_NEDAS(10)],
        threads=2,
        larger=({"n": 1_000_000, "p": 100_000}, {"members": 400}, {"near": 500}),
    ),
    "sharp": Case(
        "The same, spread 10 times the error", partial(grid, sd=0.1), "local", [_NEDAS(None)], 2
    ),
    "global": Case(
        "One global update, n = 1,000,000",
        everywhere,
        "update",
        [
            Peer("a bare product", "with_others.product", 1 / 1.4, None),
            Peer("ESMDA", "with_others.esmda", 1.5, same_arrays),
        ],
        threads=2,
        larger=({"n": 2_000_000}, {"members": 1000}, {"p": 100_000}),
        base={"n": 200_000},
    ),
    "kf-2": Case(
        "Linear KF, n = 2", partial(linear, n=2), "kalman", [_FILTERPY(5)], 1, ({"n": 20},)
    ),
    "kf-25": Case(
        "Linear KF, n = 25",
        partial(linear, n=25),
        "kalman",
        [_FILTERPY(2)],
        larger=({"n": 250, "cycles": 200},),
    ),
}
