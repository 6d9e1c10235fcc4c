import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate
from tests.support.engine import walk

RAIN = [{"time": t, "sensor": "rain", "value": v} for t, v in enumerate([3, 0, 5, 1])]
ROWS = RAIN + [{"time": t, "sensor": "level", "value": 2 * t} for t in (1, 2, 4)]
LINEAR = {"kind": "linear", "variables": ["level"], "matrix": [[0.8]], "inputs": ["rain"]}
TYPED = {"kind": "equations", "map": {"level": "0.8 * level + gain * rain"}, "inputs": ["rain"]}


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "kf"},
        {"kind": "etkf", "members": 4},
        {"kind": "4dvar", "window": 4, "minimizer": {"kind": "lbfgs"}},
    ],
)
@pytest.mark.parametrize("variance", [None, 0.5])
def test_a_linear_model_with_inputs_is_the_same_typed_out(method, variance):
    linear, typed = (
        assimilate(
            walk(
                model=model,
                method=method,
                estimate={name: {"variance": variance}} if variance else {},
            ),
            ROWS,
        )
        for model, name in (
            (LINEAR | {"input_matrix": [[0.4]]}, "model.input_matrix.0.0"),
            (TYPED | {"parameters": {"gain": 0.4}}, "gain"),
        )
    )
    assert_allclose([linear.mean, linear.sd], [typed.mean, typed.sd], rtol=1e-6)


def test_intermediates_serve_the_equations_the_sensors_and_a_learned_term():
    def result(flow, **fields):
        model = {"kind": "equations", "tendencies": {"level": f"1 - {flow}"}} | fields
        sensor = {"kind": "expression", "name": "q", "expression": flow, "variance": 0.1}
        system = walk(model=model, sensors=[sensor], prior={"mean": 2, "variance": 1})
        shape = {"kind": "expressions", "expressions": {"level": [flow]}}
        system["bias"] = [{"name": "leak", "enters": "tendency", "variance": 0.1, "shape": shape}]
        return assimilate(system, [{"time": t, "value": 0.7} for t in (1, 2, 3)])

    named = result("flow", let={"wet": "max(level, 0)", "flow": "0.2 * wet**1.5"})
    assert np.array_equal(named.mean, result("(0.2 * max(level, 0)**1.5)").mean)


def doubling(count):
    return {"a0": "level"} | {f"a{k}": f"a{k - 1} * a{k - 1}" for k in range(1, count)}


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (LINEAR | {"input_matrix": [[1, 2]]}, "input_matrix: must be 1 by 1"),
        ({"let": {"a": "b", "b": "1"}}, "let.a: at position 1: there is no name called 'b'"),
        ({"let": {"level": "1"}}, "'level'"),
        ({"let": doubling(60)}, "let.a16: .* written out"),
        ({"let": {"a0": "level"} | {f"a{k}": f"sin(a{k - 1})" for k in range(1, 300)}}, "nested"),
    ],
)
def test_a_mistake_is_refused_with_its_place(model, complaint):
    typed = {} if "kind" in model else {"kind": "equations", "map": {"level": "level"}}
    with pytest.raises(ValueError, match=complaint):
        assimilate(walk(model=typed | model), [])
