import io

import numpy as np
import pytest

from service.streams.packing import read_arrays, write_arrays

GRID = np.arange(24.0).reshape(2, 3, 4)
ARRAYS = {
    "scalar": np.array(-0.0),
    "empty": np.empty((0, 3), np.int8),
    "fortran": np.asfortranarray(GRID),
    "strided": GRID[:, ::2, 1:],
    "column": GRID[0, :, 1],
    "transposed": GRID.swapaxes(0, 1),
    "broadcast": np.broadcast_to(np.nan, (2, 2)),
    "big-endian": GRID.astype(">u8"),
    "mask": GRID > 5,
    "a name\nof two lines": np.array(["é", "text"]),
}


def packed():
    write_arrays(ARRAYS, buffer := io.BytesIO())
    return buffer.getvalue()


def test_arrays_come_back_as_they_would_from_numpys_own_format():
    np.savez(buffer := io.BytesIO(), **ARRAYS)
    found = read_arrays(io.BytesIO(packed()))
    with np.load(io.BytesIO(buffer.getvalue())) as expected:
        assert list(found) == list(expected)
        for name, array in found.items():
            np.testing.assert_array_equal(array, expected[name], name, strict=True)
            assert array.flags.f_contiguous == expected[name].flags.f_contiguous
            assert array.flags.writeable


@pytest.mark.parametrize("ending", [b"", b"?"], ids=["cut short", "changed"])
def test_damage_is_noticed(ending):
    with pytest.raises(ValueError, match="damaged"):
        read_arrays(io.BytesIO(packed()[:-1] + ending))


def test_python_objects_are_refused():
    with pytest.raises(TypeError):
        write_arrays({"objects": np.array([None])}, io.BytesIO())
