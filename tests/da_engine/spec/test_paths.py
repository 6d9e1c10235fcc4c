from copy import deepcopy

import pytest

from da_engine import InputError
from da_engine.spec.paths import with_settings
from da_engine.spec.system import SystemSpec

BODY = {
    "model": {"kind": "equations", "map": {"x": "a * x + bias"}, "parameters": {"a": 1, "bias": 0}},
    "prior": {"mean": 0, "variance": [1]},
    "sensors": [{"kind": "linear", "name": "gauge.1", "weights": [1], "variance": 1}],
    "estimate": {"model.parameters.a": {"variance": 1}},
    "method": {"kind": "etkf", "members": 5},
}


@pytest.mark.parametrize(
    ("path", "read"),
    [
        ("a", lambda spec: spec.model.parameters["a"]),
        ("bias", lambda spec: spec.model.parameters["bias"]),
        ("seed", lambda spec: spec.seed),
        ("prior.variance.0", lambda spec: spec.prior.variance[0]),
        ("sensors.0.variance", lambda spec: spec.sensors[0].variance),
        ("sensors.gauge.1.variance", lambda spec: spec.sensors[0].variance),
        ("estimate.model.parameters.a.mean", lambda s: s.estimate["model.parameters.a"].mean),
        ("method.inflation.factor", lambda spec: spec.method.inflation.factor),
        ("model_error.variance", lambda spec: spec.model_error.variance),
    ],
)
def test_a_path_sets_its_setting_and_leaves_the_body_alone(path, read):
    body = deepcopy(BODY)
    assert read(with_settings(SystemSpec, body, {path: 7})) == 7
    assert body == BODY


def test_a_whole_object_is_replaced_before_its_parts_and_is_not_itself_changed():
    values = {"method.members": 9, "method": {"kind": "enkf"}}
    method = with_settings(SystemSpec, BODY, values).method
    assert (method.kind, method.members, values["method"]) == ("enkf", 9, {"kind": "enkf"})


def test_an_entry_of_an_omitted_matrix_changes_the_identity():
    body = BODY | {"model": {"kind": "linear", "variables": ["u", "v"]}}
    spec = with_settings(SystemSpec, body, {"model.matrix.0.1": 3})
    assert spec.model.matrix == [[1, 3], [0, 1]]


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"aa": 1}, "did you mean 'a'"),
        ({"model.parameters.aa": 1}, "did you mean 'a'"),
        ({"a": 1, "model.parameters.a": 2}, "same setting as 'a'"),
        ({"method.member": 3}, "no setting called 'member'"),
        ({"seed": 1, "method.members": 1}, "1 does not work; members: .* equal to 2"),
        ({"method.members": 3, "a": "high"}, "'high' does not work"),
        ({"seed": 1, "sensors.0.variance": -1}, "variance: .* equal to 0"),
        ({"sensors.1.variance": 1}, "from 0 to 0, or the name 'gauge.1'"),
        ({"prior.mean.0": 1}, "nothing called '0'"),
        ({"bias.0.variance": 1}, "there is no bias to change"),
    ],
)
def test_a_setting_that_cannot_be_made_is_blamed_on_its_path(values, remedy):
    with pytest.raises(InputError, match=remedy) as refusal:
        with_settings(SystemSpec, BODY, values)
    assert refusal.value.field == list(values)[-1]
