"""Which of a stream's checkpoints to let go."""

from collections.abc import Sequence
from itertools import pairwise


def spare_checkpoints(cycles: Sequence[int], keep: int) -> list[int]:
    """Choose, among checkpoints at these rising cycles, old ones that replays can do without.

    The latest `keep` stay. A replay starts at the last checkpoint before the change. One may go if
    the gap that it leaves is no longer than the way from there to the present: then no replay more
    than doubles, and the number of old checkpoints grows with the logarithm of the record's length.
    """
    spare, kept = [], 0
    for cycle, following in pairwise(cycles[: max(len(cycles) - keep + 1, 0)]):
        if following - kept <= cycles[-1] - following:
            spare.append(cycle)
        else:
            kept = cycle
    return spare
