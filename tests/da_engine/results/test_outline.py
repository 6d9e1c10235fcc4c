"""A library checkpoint under a changed system: it works, or is refused by name."""

import json

import numpy as np
import pytest

from da_engine import Checkpoint, InputError, assimilate
from tests.support.engine import walk

ONE, TWO = [{"time": 1, "index": 0, "value": 3, "variance": 1}], [{"time": 2, "value": 6}]
DAY = {"start": "2024-03-10T00:00:00Z", "unit": "P1D"}
KNOWN, ESTIMATED, SEPARATE = {"variance": 0}, {"variance": 1}, {"separate": {}}


def linear(*variables, **fields):
    return {"model": {"kind": "linear", "variables": list(variables), **fields}}


def biases(**by_name):
    return {"bias": [{"name": name, "enters": "state"} | one for name, one in by_name.items()]}


def gauges(*names):
    sensors = [{"kind": "linear", "name": name, "weights": [1], "variance": 1} for name in names]
    return {"sensors": sensors} | biases(b=ESTIMATED | {"enters": "sensor"})


def rate(**estimate):
    model = {"kind": "equations", "map": {"level": "k * level"}, "parameters": {"k": 0.5}}
    return {"model": model, "estimate": {"k": {"variance": 0.1} | estimate}}


def remembering(**estimate):
    error = {"variance": 1, "memory": {"kind": "exponential", "timescale": 2}}
    return {"model_error": error, "estimate": {"model_error.memory.timescale": estimate}}


def four_d(**options):
    return {"method": {"kind": "4dvar", "window": 1} | options}


def many(*last):
    return linear(*[f"a_long_name_{k}" for k in range(30)], *last)


@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        (linear("a", "b"), linear("b", "a"), r'model.variables was \["a", "b"\], and is now \["b"'),
        (many("a", "b"), many("b", "a"), "model.variables"),
        ({}, {"clock": {"start": -5}}, "clock.start was 0.0, and is now -5.0"),
        ({}, {"clock": DAY}, "clock.start"),
        ({"clock": DAY}, {"clock": DAY | {"unit": "PT1H"}}, "clock.unit"),
        ({}, linear("level", dt=0.5), "model.dt"),
        (biases(b=KNOWN), biases(b=SEPARATE), """'b' was "known", and is now "separate\""""),
        (biases(b=SEPARATE), biases(b=KNOWN), "the bias 'b'"),
        (biases(b=SEPARATE), biases(b=ESTIMATED), "the bias 'b'"),
        (biases(a=KNOWN, b=ESTIMATED), biases(a=ESTIMATED, b=KNOWN), "the bias 'a'"),
        (biases(b=ESTIMATED), biases(b=ESTIMATED | {"enters": "output"}), "`enters` of the bias"),
        (biases(b=ESTIMATED), biases(b=ESTIMATED | {"shape": {"basis": [[2]]}}), "`shape`"),
        (gauges("p", "q"), gauges("q", "p"), "the sensors of the bias 'b'"),
        (rate(), rate(transform="log"), "the transform of 'k'"),
        (remembering(variance=0.1, nodes=5), remembering(variance=0.2, nodes=5), "the nodes"),
        (four_d(), four_d(observation_error="estimated"), "method.observation_error"),
    ],
)
def test_a_change_of_meaning_is_refused_by_name(before, after, named):
    checkpoint = assimilate(walk(**before), []).checkpoint
    assimilate(walk(**before), [], checkpoint)
    with pytest.raises(InputError, match=named) as refusal:
        assimilate(walk(**after), [], checkpoint)
    assert refusal.value.field == "checkpoint"


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 3}])
def test_a_changed_known_bias_holds_from_the_checkpoint_on(method):
    first = assimilate(walk(method=method, **biases(b=KNOWN | {"mean": 1})), ONE)
    later = assimilate(walk(method=method, **biases(b=KNOWN | {"mean": 10})), TWO, first.checkpoint)
    # N(1, 1) and 3 give N(2, 1/2). The next step adds 10, and 6 has the gain 1/3.
    assert later.mean.item() == pytest.approx(12 + (6 - 12) / 3)
    assert later.estimates["b"].mean.item() == 10


def test_the_same_clock_in_other_words_goes_on():
    checkpoint = assimilate(walk(clock=DAY), []).checkpoint
    same = {"start": "2024-03-10T01:00:00+01:00", "unit": "PT24H", "max_gap": 3}
    later = assimilate(walk(clock=same), [{"time": "2024-03-11", "value": 2}], checkpoint)
    assert later.mean.item() == pytest.approx(1)


def test_a_newer_checkpoint_is_refused_by_name():
    arrays = assimilate(walk(), ONE).checkpoint.arrays
    arrays["outline"] = np.array(json.dumps({"version": 3}))
    with pytest.raises(InputError, match="version 3 of the checkpoint format"):
        assimilate(walk(), TWO, Checkpoint(1, arrays))


@pytest.mark.parametrize("name", ["outline", "rng", "belief.mean"])
def test_a_checkpoint_that_was_not_stored_whole_names_what_it_lacks(name):
    arrays = assimilate(walk(), ONE).checkpoint.arrays
    del arrays[name]
    with pytest.raises(InputError, match=f"lacks .*{name.split('.')[-1]}"):
        assimilate(walk(), TWO, Checkpoint(1, arrays))
