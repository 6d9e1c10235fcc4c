from tests.chaos.storm import storm
from tests.chaos.workload import make_feeds, undisturbed


def test_each_kind_of_fault_once_loses_and_repeats_nothing(setup, tmp_path):
    feeds = make_feeds(streams=4, batches=64)
    expected = undisturbed(feeds, tmp_path / "undisturbed")
    report = storm(setup, 0, feeds, expected, tmp_path, is_short=True)
    assert report.failures == []
    assert report.events["acknowledged"] == 64
