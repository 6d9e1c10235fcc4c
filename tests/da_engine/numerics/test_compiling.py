"""The cache of compiled code, and the one loop that is written by hand."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose

from da_engine.numerics.compiling import add_row

HEAD = "from da_engine.numerics.compiling import compiled\n"


def test_a_row_is_added_from_any_column_on():
    add, rng = njit(lambda A, B, first: add_row(A, 1, 0.5, B, 2, first)), np.random.default_rng(0)
    for size in range(11):
        for first in range(size + 1):
            A, B = rng.normal(size=(2, 3, size))
            expected = A.copy()
            expected[1, first:] += 0.5 * B[2, first:]
            add(A, B, first)
            assert_allclose(A, expected, rtol=0, atol=1e-15)


@pytest.mark.slow
def test_cached_code_follows_a_change_in_another_file_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(
        f"{HEAD}from inner import inner\n@compiled\ndef outer(): return inner()\n"
    )
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import outer; print(outer.outer())"
    for answer in (1, 22):
        (tmp_path / "inner.py").write_text(f"{HEAD}@compiled\ndef inner(): return {answer}\n")
        printed = subprocess.check_output(
            [sys.executable, "-c", script], cwd=Path(__file__).parents[3]
        )
        assert int(printed) == answer
