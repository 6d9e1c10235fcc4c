"""Which of a stream's checkpoints to let go."""

from collections.abc import Sequence
from itertools import pairwise


def spare_checkpoints(cycles: Sequence[int], keep: int, can_replay: bool) -> list[int]:
    """Of checkpoints at these rising cycles, those before the latest `keep` that are not needed.

    A replay starts at the last checkpoint before the change. One may go if the gap that it leaves
    is no longer than the way from there to the present: then no replay more than doubles, and the
    number of old checkpoints grows with the logarithm of the record's length.
    """
    if not can_replay:
        return list(cycles[:-keep])
    spare, kept = [], 0
    for cycle, following in pairwise(cycles[: max(len(cycles) - keep + 1, 0)]):
        if following - kept <= cycles[-1] - following:
            spare.append(cycle)
        else:
            kept = cycle
    return spare
