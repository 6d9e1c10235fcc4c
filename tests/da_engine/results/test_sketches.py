import numpy as np
import pytest

from da_engine.results.sketches import Thinned, peaks


@pytest.mark.parametrize("seed", range(5))
def test_peaks_keep_both_extremes_of_every_bin(seed):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.integers(0, 1000, 5000)), rng.standard_cauchy(5000)
    x[[0, -1]], y[rng.random(5000) < 0.1] = (0, 1024), np.nan
    kept = peaks(x, [y], bins=16)
    assert len(kept) <= 2 * 16 + 2
    assert {0, 4999} <= set(kept.tolist())
    for number in range(16):
        inside = np.minimum(x // 64, 15) == number
        assert {np.nanmin(y[inside]), np.nanmax(y[inside])} <= set(y[kept].tolist())


@pytest.mark.parametrize("x", [np.zeros(5000), np.linspace(-1, 1, 5000) * 1.7e308])
def test_peaks_need_no_usable_span(x):
    y = np.zeros(5000)
    y[1234] = 1
    assert 1234 in peaks(x, [y, np.full(5000, np.nan)])


def test_a_million_rows_in_pieces_keep_every_spike():
    rng, thinned = np.random.default_rng(0), Thinned("y")
    y, spikes = rng.normal(size=1_000_000), np.arange(3_333, 1_000_000, 10_007)
    y[spikes] = rng.choice([-50, 50], len(spikes))
    for rows in np.arange(len(y)).reshape(1000, -1):
        thinned.add(x=rows, y=y[rows])
    table = thinned.table()
    assert (thinned.count, len(table["x"]) <= 1202) == (1_000_000, True)
    assert set(spikes) <= set(table["x"])
    assert (table["y"] == y[table["x"]]).all()
