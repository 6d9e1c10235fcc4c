import pytest

from tests.chaos.storm import storm
from tests.chaos.workload import make_feeds, undisturbed

FEEDS = make_feeds(streams=4, batches=64)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return undisturbed(FEEDS, tmp_path_factory.mktemp("undisturbed"))


@pytest.mark.parametrize("setup", [pytest.param("embedded", marks=pytest.mark.long), "production"])
def test_each_kind_of_fault_once_loses_and_repeats_nothing(setup, expected, tmp_path):
    report = storm(setup, 0, FEEDS, expected, tmp_path, is_short=True)
    assert report.failures == []
    assert report.events["acknowledged"] == 64
