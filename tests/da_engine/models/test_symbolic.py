import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate
from da_engine.core.expressions import FUNCTIONS, Formulas
from da_engine.models import symbolic
from da_engine.models.formulas import Functions
from tests.support.engine import walk


def compiled(*texts):
    fields = {str(number): text for number, text in enumerate(texts)}
    return Functions(Formulas.parse(fields, {"x": 0, "y": 1}, ["a"]))


def jacobians(functions, x, y, a, time=0.0):
    """(formulas, 3) by the tangent, and by the adjoint."""
    point, basis = (np.array([[x, y]], float), np.array([[a]], float), time), np.eye(3)
    forward = functions.tangent(*point, basis[:, :2], basis[:, 2:].copy()).T
    return forward, np.hstack(functions.adjoint(*point, np.eye(functions.count)))


def random_formula(rng, depth):
    """Defined for all real x, y and a."""
    if depth == 0:
        return str(rng.choice(["x", "y", "a", "t", "0.5", "3", "pi"]))
    forms = [
        *("({} + {})", "({} - {})", "{} * {}", "-{}", "{} / (2 + cos({}))", "sin({})**3"),
        *("(1.5 + tanh({}))**atan({})", "min({}, {})", "max({}, {})", "sqrt(1 + abs({}))"),
    ]
    return rng.choice(forms).format(*(random_formula(rng, depth - 1) for _ in range(2)))


def assert_agrees_with_python(texts, point):
    def python(x, y, a):
        names = {**vars(math), "x": x, "y": y, "a": a, "t": 0.7}
        return np.array([eval(text, names) for text in texts], dtype=float)

    functions, (x, y, a) = compiled(*texts), point
    values = functions.apply(np.array([[x, y]]), np.array([[a]]), 0.7)[0]
    assert_allclose(values, python(*point), rtol=1e-12, atol=1e-14)
    slopes = [(python(*(point + h)) - python(*(point - h))) / 2e-6 for h in 1e-6 * np.eye(3)]
    forward, backward = jacobians(functions, *point, time=0.7)
    assert_allclose(forward, np.transpose(slopes), rtol=1e-6, atol=1e-7)
    assert_allclose(backward, forward, rtol=1e-11, atol=1e-13)


def test_every_function_and_operator_has_pythons_value_and_its_slope():
    calls = [f"{f}(x * a{', y' * (f in ('min', 'max', 'atan2'))})" for f in FUNCTIONS]
    powers = [f"x**{power}" for power in (0, 1, 2, 3, 4, 5, -1, 0.5, "a", "y")]
    others = ["2**x", "-x**2", "x / y", "1 / x", "+x - y", "abs(-x)", "x**y**a", "7", "t"]
    assert_agrees_with_python(calls + powers + others, np.array([0.6, 0.3, 1.2]))


@pytest.mark.parametrize("count", [3, 60], ids=["optimised", "too long to optimise"])
def test_random_formulas_agree_with_python(count):
    rng = np.random.default_rng(count)
    texts = [random_formula(rng, depth=4) for _ in range(count)]
    for point in rng.normal(size=(3, 3)):
        assert_agrees_with_python(texts, point)


@pytest.mark.parametrize(
    ("text", "slopes"),
    [
        ("x**a", [0, 0, 0]),
        ("x**2 + y", [0, 1, 0]),
        ("x * sqrt(x) + y", [0, 1, 0]),
        ("sqrt(max(x - 1, 0)) + a", [0, 0, 1]),
        ("abs(x)", [0, 0, 0]),
    ],
)
def test_slopes_at_zero_are_their_limits(text, slopes):
    for found in jacobians(compiled(text), 0, 1, 1.5):
        assert found.tolist() == [slopes]


def test_min_and_max_do_not_hide_an_undefined_value():
    functions = compiled("min(sqrt(x), 1)", "max(1, sqrt(x))")
    assert np.isnan(functions.apply(np.array([[-1.0, 0]]), np.ones((1, 1)), 0)).all()


@pytest.mark.parametrize("integrator", ["euler", "rk2", "rk4", "rk45"])
def test_lorenz63_as_equations_is_the_built_in_model(integrator):
    typed = {
        "kind": "equations",
        "parameters": {"sigma": 10, "rho": 28, "beta": 8 / 3},
        "tendencies": {"x": "sigma*(y - x)", "y": "rho*x - y - x*z", "z": "x*y - beta*z"},
    }
    rows = [{"time": step / 100, "sensor": "x", "value": 0} for step in range(1, 101)]
    # An extended Kalman filter with a very poor sensor runs the model and its tangent freely.
    system = walk(
        prior={"mean": [1.509, -1.531, 25.46], "variance": 1},
        sensors=[{"kind": "direct", "variance": 1e30}],
    )
    ours, theirs = (
        assimilate(system | {"model": model | {"dt": 0.01, "integrator": integrator}}, rows)
        for model in (typed, {"kind": "lorenz63"})
    )
    assert_allclose(ours.mean, theirs.mean, rtol=0, atol=1e-10)
    assert_allclose(ours.sd, theirs.sd, rtol=0, atol=1e-10)


def test_a_model_is_compiled_once_whatever_its_names_and_parameters(monkeypatch):
    modules, parse = [], symbolic.binding.parse_assembly
    monkeypatch.setattr(symbolic.binding, "parse_assembly", lambda m: modules.append(m) or parse(m))
    for name, rate in ("biomass", 1), ("biomass", 2), ("lambda", 3):
        model = {"kind": "equations", "parameters": {"growth": rate}}
        model["map"] = {name: f"growth * {name} + 0.8125"}
        found = assimilate(walk(model=model, method={"kind": "none"}), [{"time": 2, "value": 0}])
        assert found.mean[0, 0] == 0.8125 * (rate + 1)
    (code,) = modules
    assert "biomass" not in code
    assert "growth" not in code
