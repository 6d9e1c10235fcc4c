"""Improvements on made-up records: is a missing term named, and is a right model left alone?

python -m benchmarks.improvements [--seeds FIRST COUNT] [CASE ...]
"""

from argparse import ArgumentParser
from math import prod
from time import perf_counter, process_time

import numpy as np

from da_engine.core.named import named
from da_engine.plan import Plan
from da_engine.plan.admission import completed
from da_engine.plan.observations import Observations
from da_engine.plan.split import Split
from da_engine.spec.improvement import ImprovementSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.improve.runs import Budget, Runs
from da_engine.workflows.improve.search import Search

TIMES = 120
MODEL_ERROR = 0.001
"""Its variance at each step, beside the sensors'."""
CASES = {
    "lorenz63": {
        "terms": {
            "x": {"y": 10, "x": -10},
            "y": {"x": 28, "y": -1, "x*z": -1},
            "z": {"x*y": 1, "z": -8 / 3},
        },
        "start": [1.5, -1.5, 25.5],
        "dt": 0.01,
        "every": 5,
        "variance": 1.0,
    },
    "predator-prey": {
        "terms": {"x": {"x": 1.1, "x*y": -0.4}, "y": {"x*y": 0.1, "y": -0.4}},
        "start": [8.0, 3.0],
        "dt": 0.05,
        "every": 4,
        "variance": 0.04,
    },
}


def record(case, seed):
    """A first guess, and the times and readings (times, variables) of a truth with model error."""
    rng, terms, dt = np.random.default_rng(seed), case["terms"], case["dt"]

    def tendency(state):
        at = dict(zip(terms, state, strict=True))
        return np.array(
            [
                sum(c * prod(at[name] for name in term.split("*")) for term, c in each.items())
                for each in terms.values()
            ]
        )

    states = [case["start"] * rng.uniform(0.8, 1.2, len(terms))]
    for _ in range(TIMES * case["every"]):
        x = states[-1]
        k1 = tendency(x)
        k2 = tendency(x + dt / 2 * k1)
        k3 = tendency(x + dt / 2 * k2)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + dt * k3))
        states.append(x + rng.normal(0, np.sqrt(MODEL_ERROR * case["variance"]), len(x)))
    truth = np.array(states[:: case["every"]])
    values = truth + rng.normal(0, np.sqrt(case["variance"]), truth.shape)
    return values[0], np.arange(1, TIMES + 1) * case["every"] * dt, values[1:]


def trial(case, seed, removed):
    """Search from a system that lacks the term `removed`, if any."""
    start, times, values = record(case, seed)
    tendencies = {
        name: " + ".join(f"{c}*{term}" for term, c in each.items() if (name, term) != removed)
        for name, each in case["terms"].items()
    }
    system = SystemSpec(
        model={"kind": "equations", "tendencies": tendencies, "dt": case["dt"]},
        prior={"mean": start.tolist(), "variance": case["variance"]},
        model_error={"variance": case["variance"] * MODEL_ERROR},
        sensors=[{"kind": "direct", "variance": case["variance"]}],
        method={"kind": "kf"},
    )
    plan, (time, sensor) = Plan(system), np.divmod(np.arange(values.size), values.shape[1])
    rows = Observations.of(values.size, 1, time=times[time], sensor=sensor, value=values.ravel())
    return first_round(plan, completed(plan, rows))


def first_round(plan, rows):
    """The first round settles both the ranking and whether any change is accepted."""
    split = Split.of(plan, ImprovementSpec(), rows.step)
    budget = Budget(np.inf, lambda done: None, perf_counter)
    search = Search(Runs(plan, rows[rows.step < split.test_step], split, budget, lambda _: None))
    search.run(rounds=1)
    return search


def useless_predictors(seeds, stations=5, count=20):
    """A right model of drifting stations, whose rows keep predictors that mean nothing."""
    system = SystemSpec(
        model={"kind": "linear", "variables": [str(k) for k in range(stations)]},
        prior={"mean": 0, "variance": 1},
        model_error={"variance": 0.01},
        sensors=[{"kind": "direct", "variance": 1}],
        method={"kind": "kf"},
    )
    plan, (day, sensor) = Plan(system), np.divmod(np.arange(TIMES * stations), stations)
    alarms = 0
    for rng in map(np.random.default_rng, seeds):
        levels = rng.normal(size=stations) + rng.normal(0, 0.1, (TIMES, stations)).cumsum(axis=0)
        noise, *columns = rng.normal(size=(1 + count, len(day)))
        predictors = named({f"p{k}": column for k, column in enumerate(columns)}, len(day))
        given = {"time": day + 1.0, "sensor": sensor, "value": levels.ravel() + noise}
        rows = Observations.of(len(day), 1, predictors=predictors, **given)
        alarms += bool(first_round(plan, completed(plan, rows)).accepted)
    return f"right model changed {alarms}"


def measure(name, seeds):
    case = CASES[name]
    terms = [(variable, term) for variable, each in case["terms"].items() for term in each]
    first = accepted = alarms = 0
    for seed in seeds:
        found = trial(case, seed, removed := terms[seed % len(terms)])
        best = found.missing_terms[0]
        first += (is_first := (best.variable, best.term) == removed)
        accepted += is_first and best.accepted
        alarm = [change.words for change in trial(case, seed, None).accepted]
        alarms += bool(alarm)
        print(
            f"seed {seed}: without {removed[1]} in {removed[0]}, first {best.term} in "
            f"{best.variable} by {best.margin:.1f}, accepted {best.accepted}. "
            f"Right model: {alarm or 'no change'}",
            flush=True,
        )
    return f"ranked first {first}, and accepted {accepted}; right model changed {alarms}"


if __name__ == "__main__":
    parser = ArgumentParser()
    parser.add_argument("cases", nargs="*", default=[*CASES, "stations"])
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 10), metavar=("FIRST", "COUNT"))
    arguments = parser.parse_args()
    for name in arguments.cases:
        seeds = range(arguments.seeds[0], sum(arguments.seeds))
        wall, cpu = perf_counter(), process_time()
        outcome = measure(name, seeds) if name in CASES else useless_predictors(seeds)
        cost = f"{process_time() - cpu:.0f} s of CPU in {perf_counter() - wall:.0f} s"
        print(f"{name}, {len(seeds)} trials: {outcome}; {cost}")
