import pickle
import re
from pathlib import Path

import pytest

import da_engine
from da_engine import BlowUp, InputError, assimilate
from tests.support.engine import walk

ONE = [{"time": 1, "value": 3}]
TWO = [{"time": 2, "value": 6}]


def test_the_public_names_do_not_change():
    public = ["BlowUp", "Checkpoint", "InputError", "assimilate", "run_experiment"]
    assert da_engine.__all__ == dir(da_engine) == public


def test_the_manuals_examples_print_what_they_say(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[3] / "docs/library.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", code)


def test_without_observations_the_arrays_are_empty_and_keep_their_width():
    result = assimilate(walk(bias=[{"name": "b", "enters": "state", "variance": 1}]), [])
    assert result.variables == ["level"]
    assert result.mean.shape == result.sd.shape == result.estimates["b"].mean.shape == (0, 1)


def test_a_checkpoint_goes_on_under_other_variances():
    first = assimilate(walk(), ONE).checkpoint
    later = assimilate(walk(sensors=[{"kind": "direct", "variance": 0.5}]), TWO, first)
    # N(1.5, 0.5), and then 6 with the same variance.
    assert (later.mean.item(), later.sd.item()) == pytest.approx((3.75, 0.5))


@pytest.mark.parametrize(
    "other",
    [
        {"method": {"kind": "etkf", "members": 5}},
        {"model": {"kind": "lorenz63"}},
        {"model": {"kind": "equations", "map": {"level": "level + rain"}, "inputs": ["rain"]}},
        {"bias": [{"name": "b", "enters": "state", "variance": 0}]},
    ],
)
def test_the_checkpoint_of_another_system_is_refused(other):
    with pytest.raises(InputError, match="checkpoint: is of another system"):
        assimilate(walk(**other), [], assimilate(walk(), ONE).checkpoint)


def test_a_malformed_row_is_named_by_its_number():
    with pytest.raises(ValueError, match=r"1\.value"):
        assimilate(walk(), [*ONE, {"time": 2, "value": "high"}])


@pytest.mark.parametrize("error", [InputError("prior", "is required"), BlowUp(7)])
def test_an_error_can_come_back_from_another_process(error):
    back = pickle.loads(pickle.dumps(error))
    assert (type(back), str(back), vars(back)) == (type(error), str(error), vars(error))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bounds": {"x": {"lower": 5}, "level": {"upper": 2}}}, r"bounds\.level: leaves no value"),
        ({"estimate": {"sensors.0.variance": {"variance": 1}}}, "variance: .* by a tuning"),
    ],
)
def test_a_system_that_cannot_work_is_refused_with_the_cause(fields, message):
    with pytest.raises(InputError, match=message):
        assimilate(walk(**fields), ONE)
