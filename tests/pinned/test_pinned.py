"""Results are what the record says. After a change that is meant to move them, record it anew."""

import math

import pytest

from tests.pinned import record
from tests.pinned.cases import cases

RECORD = record.read()
ROUNDS_ALIKE = record.fingerprint() == RECORD["fingerprint"]


@pytest.fixture(scope="module")
def every(embedded_deployment):
    return cases(embedded_deployment.client)


def test_every_case_and_preset_is_recorded(every):
    assert set(every) == set(RECORD["cases"]), "run python -m tests.pinned --record"


def test_every_case_has_sums_that_hold_on_any_machine():
    assert [name for name, recorded in RECORD["cases"].items() if not recorded["sums"]] == []


@pytest.mark.parametrize("name", RECORD["cases"])
def test_the_result_is_as_recorded(every, name):
    recorded = RECORD["cases"][name]
    result = record.without_additions(every[name](), set(RECORD["fields"]))
    assert record.strays(result, recorded) == {}
    if ROUNDS_ALIKE:
        assert record.digest(result) == recorded["digest"], (
            "python -m tests.pinned --save DIR on the older code, then --against DIR, says where"
        )


@pytest.mark.skipif(not ROUNDS_ALIKE, reason="another CPU or library: pinned to a tolerance only")
def test_one_bit_counts_on_this_machine(every):
    name = "request-small-analysis"
    result = record.without_additions(every[name](), set(RECORD["fields"]))
    assert record.digest(result) == RECORD["cases"][name]["digest"]
    result["mean"][0] = math.nextafter(result["mean"][0], math.inf)
    assert record.digest(result) != RECORD["cases"][name]["digest"]
