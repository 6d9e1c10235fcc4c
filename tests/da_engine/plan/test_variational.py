import pytest
from pydantic import ValidationError

from da_engine import InputError
from da_engine.plan import check
from da_engine.spec.system import SystemSpec
from tests.support.engine import walk
from tests.support.windows import four

Q = {"model_error": {"variance": 1}}
THREE, SOAR = {"kind": "3dvar"}, {"kind": "soar", "length": 1}
RING = {"model": {"kind": "lorenz96"}}
LARGE = {"model": {"kind": "lorenz96", "size": 3000}}
EXTERNAL = {"model": {"kind": "external"}, "prior": None}
BIAS = {"name": "b", "enters": "output", "variance": 1}


def fixed(**options):
    return THREE | {"background": {"kind": "fixed", **options}}


@pytest.mark.parametrize(
    ("method", "fields", "field", "remedy"),
    [
        (
            four(2),
            {"model": {"kind": "lorenz63", "integrator": "rk45"}},
            "model.integrator",
            "ienks",
        ),
        (four(2), EXTERNAL, "method.kind", "etkf"),
        (THREE, EXTERNAL, "method.background", "variance"),
        (fixed(variance=1), EXTERNAL | Q, "model_error", "no effect"),
        (four(2, constraint="weak"), {}, "method.constraint", "model_error"),
        (four(2, observation_error="combined"), {}, "method.observation_error", "estimated"),
        (
            four(2, observation_error="estimated", twin_samples=5),
            {},
            "method.twin_samples",
            "truth",
        ),
        (four(2, background={"kind": "carried"}), Q, "method.background.kind", "weak"),
        (four(2, background={"kind": "carried"}), LARGE, "method.background.kind", "fixed"),
        (four(2, minimizer={"kind": "trust_region"}), LARGE, "method.minimizer.kind", "lbfgs"),
        (
            four(2, background={"kind": "climatological"}),
            LARGE,
            "method.background.correlation",
            "required",
        ),
        (THREE, {"bias": [BIAS | {"enters": "state"}]}, "bias.0.enters", "4dvar"),
        (THREE, {"bias": [BIAS | {"variance": 0, "noise_variance": 1}]}, "bias.0.variance", "give"),
        (
            four(2),
            {"bias": [BIAS | {"forecast_covariance": "raw"}]},
            "bias.0.forecast_covariance",
            "filter",
        ),
        (THREE, RING | {"estimate": {"forcing": {"variance": 1}}}, "estimate.forcing", "4dvar"),
        (
            four(2, minimizer={"kind": "incremental"}),
            RING | {"estimate": {"forcing": {"variance": 1, "lower": 1}}},
            "estimate.forcing",
            "logit",
        ),
        (fixed(variance=[1, 2]), {}, "method.background.variance", "list of 1"),
        (fixed(variance=1, correlation=SOAR), {}, "method.background.correlation", "grid"),
        (fixed(fields={"y": {"variance": 1}}), {}, "method.background.fields.y", "'x'"),
        (
            fixed(variance=1, correlation=SOAR, vertical_length=1),
            RING,
            "method.background.vertical_length",
            "levels",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_a_remedy(method, fields, field, remedy):
    with pytest.raises(InputError, match=remedy) as raised:
        check(SystemSpec.model_validate(walk(method=method, **fields)))
    assert raised.value.field == field


@pytest.mark.parametrize(
    ("method", "option"),
    [
        (four(2, constraint="weak", observation_error="combined"), "observation_error"),
        (four(2, twin_samples=10), "twin_samples"),
        (four(1, grow_window=True), "grow_window"),
        (THREE | {"window": 2}, "window"),
        (fixed(variance=1, vertical_length=1), "vertical_length"),
    ],
)
def test_an_option_without_effect_is_refused(method, option):
    with pytest.raises(ValidationError, match=option):
        SystemSpec.model_validate(walk(method=method, **Q))


def test_3dvar_needs_no_adjoint_and_accepts_what_its_sensors_read():
    sensor = {"kind": "expression", "name": "e", "expression": "rho * x", "variance": 1}
    system = walk(
        model={"kind": "lorenz63", "integrator": "rk45"},
        sensors=[sensor],
        bias=[BIAS, BIAS | {"name": "known", "enters": "state", "variance": 0}],
        estimate={"rho": {"variance": 1}},
        method=THREE,
    )
    check(SystemSpec.model_validate(system))
