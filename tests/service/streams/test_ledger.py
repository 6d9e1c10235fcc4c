import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from da_engine.plan.screening import Verdict
from service.streams.ledger import Ledger

ROW = st.tuples(st.integers(0, 2), st.integers(0, 1), st.sampled_from([1.0, 2.0, 3.0, np.nan]))


def one_by_one(batches):
    """The rules of the manual, with dictionaries."""
    statuses, first_with, speaker = [], {}, {}
    for batch in batches:
        last_word, has_news = {}, set()
        for time, sensor, value in batch:
            if np.isnan(value):
                statuses.append("missing")
                continue
            if (time, sensor, value) in first_with:
                statuses.append("duplicate")
            else:
                first_with[time, sensor, value] = len(statuses)
                statuses.append("superseded")
                has_news.add((time, sensor))
            last_word[time, sensor] = first_with[time, sensor, value]
        speaker |= {identity: last_word[identity] for identity in has_news}
    for place in speaker.values():
        statuses[place] = "assimilated"
    return statuses


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.lists(ROW, min_size=1, max_size=8), min_size=1, max_size=4))
def test_the_standing_of_rows_is_that_of_taking_them_one_by_one(batches):
    time, sensor, value = np.array([row for batch in batches for row in batch]).T
    ledger = Ledger.of(
        len(time),
        0,
        step=time.astype(int),
        time=time,
        sensor=sensor.astype(int),
        value=value,
        batch=np.repeat(np.arange(len(batches)) + 1, list(map(len, batches))),
        line=np.arange(len(time)),
    ).ordered()
    verdicts = ledger.standing()[np.argsort(ledger.line)]
    assert [Verdict(verdict).status for verdict in verdicts] == one_by_one(batches)
