"""Work on several threads, with results that do not depend on how many.

The work is cut into pieces that are the same for any number of threads. BLAS is kept to one,
since it would split its sums by its own count.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Its own BLAS has to be loaded before it can be found.
from numba import config
from threadpoolctl import ThreadpoolController

Piece = TypeVar("Piece")
Result = TypeVar("Result")

THREADS: int = config.NUMBA_NUM_THREADS


def mapped(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
    """Like `map`, a few pieces ahead of its reader. `work` must not call it in turn."""
    rest = iter(pieces)
    first = list(islice(rest, 2 if THREADS > 1 else 0))
    if len(first) < 2:
        return map(work, chain(first, rest))
    return _in_pool(np.errstate(**np.geterr())(work), chain(first, rest))


def for_each(work: Callable[[Piece], object], pieces: Iterable[Piece]) -> None:
    for _ in map(work, pieces) if THREADS == 1 else mapped(work, pieces):
        pass


def slices(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _in_pool(work: Callable[[Piece], Result], pieces: Iterator[Piece]) -> Iterator[Result]:
    pool, pending = _pool(THREADS, os.getpid()), deque[Future[Result]]()
    try:
        for piece in pieces:
            pending.append(pool.submit(work, piece))
            if len(pending) > 2 * THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # After a failure, nothing may go on writing to the caller's arrays.
        wait(pending)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """The pool of this process: a forked child inherits its parent's without the threads."""
    return ThreadPoolExecutor(threads, "da_engine")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep the process's BLAS to one thread. The last thread to leave restores the old limit."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
