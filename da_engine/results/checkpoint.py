"""All that an assimilation needs in order to go on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """What a method saved after its analysis at `step`. `numpy.savez` can store the arrays."""

    step: int
    arrays: Arrays


def within(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Arrays:
    """The inverse of `prefixed`."""
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def prefixed(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def save_generator(rng: np.random.Generator) -> NDArray[np.uint64]:
    state = rng.bit_generator.state
    words = [*divmod(state["state"]["state"], 2**64), *divmod(state["state"]["inc"], 2**64)]
    return np.array([*words, state["has_uint32"], state["uinteger"]], dtype=np.uint64)


def load_generator(rng: np.random.Generator, saved: NDArray[np.uint64]) -> None:
    state_high, state_low, inc_high, inc_low, has_uint32, uinteger = saved.tolist()
    rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": state_high << 64 | state_low, "inc": inc_high << 64 | inc_low},
        "has_uint32": has_uint32,
        "uinteger": uinteger,
    }
