"""The number of threads changes no bit."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from da_engine.geometry.layout import Layout
from da_engine.methods import localization
from da_engine.numerics import threads
from tests.support.engine import analyse


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "etkf", "rotate": True},
        {"kind": "enkf"},
        {"kind": "enkf", "localization": {"radius": 200}},
        {"kind": "letkf", "localization": {"radius": 200}},
    ],
)
def test_an_analysis_is_the_same_on_any_number_of_threads(method, monkeypatch):
    monkeypatch.setattr(localization, "_BLOCK_PAIRS", 20_000)
    rng, results = np.random.default_rng(0), []
    E = rng.normal(size=(50, 45_000))
    rows = [{"index": i, "value": rng.normal(), "variance": 1} for i in range(0, 45_000, 100)]
    for count in 1, 3:
        monkeypatch.setattr(threads, "THREADS", count)
        with threadpool_limits(min(count, 2), "blas"):
            results.append(analyse(E, rows, method, Layout.ring(45_000)))
    one, three = results
    assert_array_equal(one.members, three.members)
    assert_array_equal(*(result.record.track("analysis").variance for result in results))
    assert one.record.log_likelihood == three.record.log_likelihood


def test_pieces_run_in_other_threads_in_order_and_with_the_callers_error_state(monkeypatch):
    monkeypatch.setattr(threads, "THREADS", 2)
    with np.errstate(all="ignore"):
        done = list(threads.mapped(lambda x: (1 / x, threading.get_ident()), np.arange(20.0)))
    assert [value for value, _ in done] == [np.inf, *(1 / np.arange(1, 20))]
    assert threading.get_ident() not in {thread for _, thread in done}


def test_a_failure_of_one_piece_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "THREADS", 2)
    with pytest.raises(ZeroDivisionError):
        threads.for_each(lambda x: 1 / x, range(-10, 10))


def test_blas_has_its_threads_back_when_the_last_user_has_left():
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), threads.serial_blas(), threads.serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before
