"""The terms in which a method declares its memory. `plan/footprint.py` turns them into bytes."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """The dimensions of a job's largest cycle."""

    columns: int
    """Of the augmented state."""
    members: int
    sensors: int
    stops: int
    """The steps that are observed or reported."""
    rows: int
    """Of observations."""
    draws: int
    """The random numbers that model error takes for one member."""

    @property
    def ensemble(self) -> int:
        return self.members * self.columns

    @property
    def coordinates(self) -> int:
        """How many numbers decide a member's course, in the space of the members."""
        return min(self.members, self.columns + self.draws)

    @property
    def decomposition(self) -> int:
        """The doubles of an SVD of the members' departures."""
        return 6 * self.members * self.rows + 6 * min(self.members, self.rows) ** 2


class Held(NamedTuple):
    """The doubles that a method holds at its peak. Factors count the copies that are alive."""

    carried: int
    """From one cycle to the next."""
    working: int
    """During a cycle."""
