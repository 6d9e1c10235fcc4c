import pytest
from pydantic import ValidationError

from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.spec.system import SystemSpec
from da_engine.spec.tuning import TuningSpec
from tests.support.engine import walk

MANY = 5000


@pytest.mark.parametrize(
    "fields",
    [
        {"sensors": [0] * MANY},
        {"bounds": {f"x{i}": 0 for i in range(MANY)}},
        {"prior": {"mean": 0, "covariance": [["a"] * MANY] * 3}},
        {"clock": {f"field{i}": 0 for i in range(MANY)}},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_thousands_of_faults_give_few_errors(fields):
    with pytest.raises(ValidationError) as refusal:
        SystemSpec.model_validate(walk(**fields))
    assert refusal.value.error_count() <= 100


@pytest.mark.parametrize(
    "spec", [SystemSpec, ExperimentSpec, ForecastSpec, HindcastSpec, ReanalysisSpec, TuningSpec]
)
def test_every_field_is_described(spec):
    schema = spec.model_json_schema()
    parts = schema.get("$defs", {}) | {spec.__name__: schema}
    # A run's fields are those of a system.
    parts.pop("Run", None)
    assert [
        f"{name}.{field}"
        for name, part in parts.items()
        for field, stated in part.get("properties", {}).items()
        if field != "kind" and "description" not in stated
    ] == []
