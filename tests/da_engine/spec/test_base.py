import pytest
from pydantic import ValidationError

from da_engine.spec.system import SystemSpec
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
