import numpy as np
import pytest

from da_engine.results.sketches.innovations import Innovations


@pytest.mark.parametrize(("count", "pieces"), [(9, 9), (30, 4), (500, 1), (500, 77)])
def test_the_autocorrelation_of_pieces_is_that_of_the_whole(count, pieces):
    z = 1e6 + np.random.default_rng(count).normal(size=count).cumsum()
    shape = Innovations()
    for steps in np.array_split(np.arange(count), pieces):
        shape.add(np.repeat(steps, 2), np.repeat(z[steps], 2))
    a = z - z.mean()
    naive = [a[lag:] @ a[:-lag] / (a @ a) for lag in range(1, min(24, count // 4) + 1)]
    assert shape.autocorrelation() == pytest.approx(naive, abs=1e-7)
    assert shape.counts[-1] == 2 * count


def test_innovations_that_never_vary_have_no_autocorrelation():
    shape = Innovations()
    shape.add(np.arange(50), np.ones(50))
    assert not len(shape.autocorrelation())
