"""Every observation that a stream was sent, and which of them count.

Which count depends on the ledger alone. So taking a batch's rows out is all it takes to retract it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.plan.observations import Observations
from da_engine.plan.screening import (
    Verdict,
    Verdicts,
)
from service.intake.observations import Intake


@dataclass(frozen=True, eq=False)
class Ledger(Observations):
    batch: Ints
    """Later batches have higher numbers."""
    line: Ints

    @classmethod
    def of_batch(cls, intake: Intake, number: int) -> Self:
        batch = np.broadcast_to(number, len(intake.rows))
        return cls(**vars(intake.rows), batch=batch, line=intake.lines)

    def ordered(self) -> Self:
        """Sort by time and identity. Rows of one observation keep their order of arrival."""
        return self[self.canonical_order()]

    def observation_numbers(self) -> Ints:
        """Number the observations of an ordered ledger. Rows of one observation share a number."""
        is_new = np.zeros(len(self), dtype=bool)
        for key in self.identity():
            is_new[1:] |= key[1:] != key[:-1]
        return is_new.cumsum()

    def standing(self) -> Verdicts:
        """Judge an ordered ledger: USED for the row that speaks for its observation, or why not.

        That is the last row of the last batch that brought the observation a new value; or rather,
        the first row that had the same value.
        """
        verdicts = np.where(self.is_missing, Verdict.MISSING, Verdict.USED).astype(np.int8)
        numbers = self.observation_numbers()
        valued = np.flatnonzero(verdicts == Verdict.USED)
        contested = valued[np.bincount(numbers[valued])[numbers[valued]] > 1]
        if not len(contested):
            return verdicts
        rows, numbers = self[contested], numbers[contested]
        keys = np.column_stack([numbers, rows.value, rows.offset, np.nan_to_num(rows.variance)])
        _, firsts, same = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        verdicts[contested] = Verdict.DUPLICATE
        verdicts[contested[firsts]] = Verdict.SUPERSEDED

        last_news = np.zeros(numbers[-1] + 1, dtype=np.int64)
        np.maximum.at(last_news, numbers[firsts], rows.batch[firsts])
        deciding = np.flatnonzero(rows.batch == last_news[numbers])
        last = deciding[np.diff(numbers[deciding], append=-1) != 0]
        verdicts[contested[firsts[same[last]]]] = Verdict.USED
        return verdicts
