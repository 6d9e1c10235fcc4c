"""Hindcasts: how often their intervals hold the truth, and what they cost.

python -m benchmarks.hindcasts
"""

from time import process_time

import numpy as np
from scipy.signal import lfilter

from da_engine.plan import Plan
from da_engine.plan.admission import completed
from da_engine.plan.observations import Observations
from da_engine.results.bootstrap import Blocks, interval, paired_gain
from da_engine.results.skill import SensorsOfRows, skill_by_lead
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.hindcast import forecast_record, hindcast

TRIALS, SENSORS = 1000, 5


def errors(rng, times, memory):
    """Of variance 1, half of which all sensors share. Both halves have the lag-1 `memory`."""
    white = rng.normal(size=(times + 300, SENSORS + 1)) * np.sqrt((1 - memory**2) / 2)
    red = lfilter([1], [1, -memory], white, axis=0)[300:]
    return (red[:, 1:] + red[:, :1]).ravel()


def coverage():
    print("| Times | Lag-1 correlation | Bias | RMSE | Gain |\n|---|---|---|---|---|")
    for times, memory in ((20, 0), (100, 0), (100, 0.5), (100, 0.9), (1000, 0.5), (1000, 0.9)):
        rng, steps, held = np.random.default_rng(0), np.arange(times).repeat(SENSORS), np.zeros(3)
        for _ in range(TRIALS):
            first, second = (errors(rng, times, memory) for _ in range(2))
            of_mean, of_square = Blocks(steps, first, 0), Blocks(steps, first**2, 0)
            intervals = (
                interval(of_mean.mean(first))[:, 0],
                interval(np.sqrt(of_square.magnitude(first**2)))[:, 0],
                paired_gain(steps, first + 0.75 * second, first).interval,
            )
            held += [a <= true <= b for (a, b), true in zip(intervals, (0, 1, 0.25), strict=True)]
        print(f"| {times:,} | {memory} |", *(f"{count / TRIALS:.1%} |" for count in held))


def seconds(work, *arguments):
    """The quicker of two runs, since the first may load compiled code."""
    taken = []
    for _ in range(2):
        start = process_time()
        work(*arguments)
        taken.append(process_time() - start)
    return f"{min(taken):.2f}"


def scored(plan, rows, spec):
    sensors = SensorsOfRows(rows.sensor, plan.sensors.names)
    return skill_by_lead(hindcast(plan, rows, spec), spec.leads, 0, sensors)


def cost():
    stations = {"kind": "linear", "variables": list(map(str, range(25)))}
    ring, ensemble = {"kind": "lorenz96", "size": 40}, {"kind": "etkf", "members": 30}
    print("| System | Leads | Assimilating | Forecasts | With baselines and scores |")
    print("|---|---|---|---|---|")
    for name, model, method, cycles, leads in (
        ("25 stations, `kf`, 1,550 days", stations, {"kind": "kf"}, 1550, [1]),
        ("Lorenz-96, `etkf` of 30, 3,000 cycles", ring, ensemble, 3000, [1]),
        ("the same", ring, ensemble, 3000, [1, 5, 10, 20]),
    ):
        system = {"prior": {"mean": 2, "variance": 1}, "model": model, "method": method}
        system |= {"model_error": {"variance": 0.01}} if model is stations else {}
        plan = Plan(SystemSpec(**system, sensors=[{"kind": "direct", "variance": 1}]))
        step, sensor = np.divmod(np.arange(cycles * plan.n), plan.n)
        values = np.random.default_rng(0).normal(2, 1, len(step))
        columns = {"time": (step + 1) * plan.spec.model.dt, "sensor": sensor, "value": values}
        rows, spec = (
            completed(plan, Observations.of(len(step), 1, **columns)),
            HindcastSpec(leads=leads),
        )
        times = [seconds(lambda plan, rows: cycle(resume(plan), rows, ()), plan, rows)]
        times += [seconds(work, plan, rows, spec) for work in (forecast_record, scored)]
        print(f"| {name} | {', '.join(map(str, leads))} |", *(f"{each} |" for each in times))


if __name__ == "__main__":
    coverage()
    cost()
