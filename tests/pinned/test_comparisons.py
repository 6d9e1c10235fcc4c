"""The comparisons notice what they should, and nothing else."""

import math

import pytest

from tests.pinned import record
from tests.pinned.documents import first_difference, plain

FINDING = {"code": "bias", "message": "As it was."}
OLD = {"id": "a", "runs": [{"mean": [1.0, -2.0, 0.0], "sd": [math.nan], "findings": [FINDING]}]}


def changed(**fields):
    return plain(OLD | {"id": "b", "runs": [OLD["runs"][0] | fields]})


def digest(document):
    return record.digest(record.without_additions(document, record.links(plain(OLD))))


def test_new_fields_ids_and_wording_are_no_difference():
    new = changed(added={"mean": 3}, findings=[FINDING | {"message": "Reworded."}])
    assert first_difference(plain(OLD), new) is None
    assert digest(new) == digest(plain(OLD))


@pytest.mark.parametrize(
    ("new", "path"),
    [
        (changed(mean=[math.nextafter(1, 2), -2.0, 0.0]), "runs.0.mean.0"),
        (changed(mean=[1.0, -2.0, -0.0]), "runs.0.mean.2"),
        (changed(sd=None), "runs.0.sd"),
        (changed(findings=[FINDING, FINDING]), "runs.0.findings"),
        (changed(findings=[FINDING | {"code": "diverging"}]), "runs.0.findings.0.code"),
        ({"runs": [{}]}, "runs.0.mean"),
    ],
)
def test_any_other_change_is_found_and_placed(new, path):
    assert first_difference(plain(OLD), new).startswith(f"{path}: ")
    assert digest(new) != digest(plain(OLD))


@pytest.mark.parametrize("mean", [[1.01, -2, 0], [1, 2, 0], [-2, 1, 0], [1, None, 0], None])
def test_the_sums_allow_rounding_but_no_more(mean):
    recorded = record.entry(changed(), changed())
    assert record.strays(changed(mean=[1 + 1e-6, -2, 1e-12]), recorded) == {}
    assert list(record.strays(changed(mean=mean), recorded)) == ["mean"]


def test_a_sum_that_rounding_moves_is_not_recorded():
    assert list(record.entry(changed(sd=[1]), changed(sd=[1.00001]))["sums"]) == ["mean"]
