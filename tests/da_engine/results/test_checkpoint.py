import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from da_engine import InputError, assimilate
from da_engine.results.checkpoint import Checkpoint
from tests.support.conditioning import RandomProblem
from tests.support.engine import walk

INFLATION = {"adaptive": True, "rtps": 0.2, "rtpp": 0.1, "additive_relative": 0.01}
METHODS = {
    "none": {"kind": "none"},
    "free ensemble": {"kind": "none", "members": 3},
    "kf": {"kind": "kf", "inflation": {"factor": 1.1}},
    "enkf": {"kind": "enkf", "members": 9, "inflation": INFLATION, "rotate": True},
    "localised enkf": {"kind": "enkf", "members": 5, "localization": {"radius": 3}},
    "etkf": {"kind": "etkf", "members": 4, "inflation": INFLATION, "rotate": True},
    "letkf": {"kind": "letkf", "members": 5, "localization": {"radius": 3}, "inflation": INFLATION},
}


def driven(system, rows):
    """The problem with a nonlinear model that has inputs, the time and an unknown parameter."""
    tendencies = {f"x{i}": f"sin(x{(i + 1) % 4} + t) - k * x{i} + wind - drag" for i in range(4)}
    model = {"kind": "equations", "dt": 0.5, "grid": {"kind": "ring"}, "tendencies": tendencies}
    model |= {"parameters": {"k": 0.5}, "inputs": ["wind", "drag"]}
    rows = rows + [
        {"time": time, "sensor": name, "value": time % 1.7}
        for name, times in {"wind": (9, 11, 12, 30), "drag": (11, 15)}.items()
        for time in times
    ]
    return system | {"model": model, "estimate": {"k": {"variance": 0.01}}}, rows


def through_a_file(checkpoint):
    np.savez(file := io.BytesIO(), allow_pickle=False, **checkpoint.arrays)
    return Checkpoint(checkpoint.step, dict(np.load(io.BytesIO(file.getvalue()))))


@pytest.mark.parametrize("variant", [lambda *given: given, driven], ids=["linear", "driven"])
@pytest.mark.parametrize("name", METHODS)
def test_resuming_after_every_analysis_gives_the_same_bits(name, variant):
    problem = RandomProblem(2, "step", steps=(0, 1, 2, 6, 7, 90))
    system, rows = variant(problem.system(METHODS[name]), problem.rows)
    whole = assimilate(system, rows[::-1])

    checkpoint, start = None, -np.inf
    for number, step in enumerate(problem.steps):
        end = 10.25 + step / 2
        part = assimilate(system, [row for row in rows if start < row["time"] < end], checkpoint)
        checkpoint, start = through_a_file(part.checkpoint), end
        assert_array_equal(part.mean[0], whole.mean[number])
        assert_array_equal(part.sd[0], whole.sd[number])
    assert checkpoint.arrays.keys() == whole.checkpoint.arrays.keys()
    for key, array in checkpoint.arrays.items():
        assert_array_equal(array, whole.checkpoint.arrays[key], key)


@pytest.mark.parametrize("name", ["kf", "enkf"])
def test_a_checkpoint_can_be_resumed_twice(name):
    system = walk(method=METHODS[name], model_error={"variance": 1})
    checkpoint = assimilate(system, [{"time": 1, "value": 1}]).checkpoint
    first, second = (assimilate(system, [{"time": 5, "value": 2}], checkpoint) for _ in range(2))
    assert first.mean == second.mean


def test_the_seed_decides_the_numbers():
    means = [
        assimilate(walk(method=METHODS["enkf"], seed=seed), [{"time": 1, "value": 1}]).sd[0, 0]
        for seed in (1, 1, 2)
    ]
    assert means[0] == means[1] != means[2]


def test_an_observation_that_the_checkpoint_has_passed_is_refused():
    checkpoint = assimilate(walk(), [{"time": 3, "value": 1}]).checkpoint
    with pytest.raises(InputError, match=r"observations\.1\.time"):
        assimilate(walk(), [{"time": 4, "value": 1}, {"time": 3.2, "value": 1}], checkpoint)


def test_no_observations_give_no_analyses():
    found = assimilate(walk(), [])
    assert (found.times, found.mean.size, found.checkpoint.step) == ([], 0, 0)
