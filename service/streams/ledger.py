"""Every observation that a stream was sent, and which of them count.

Which count depends on the ledger alone. So taking a batch's rows out is all it takes to retract it.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Ints, Mask
from da_engine.core.columns import Default, is_constant
from da_engine.core.named import matrix_of, names_in
from da_engine.plan.observations import Observations
from da_engine.plan.screening import (
    Verdict,
    Verdicts,
)
from service.intake.observations import Intake, VarianceFrom


@dataclass(frozen=True, eq=False)
class Ledger(Observations):
    batch: Ints
    """Later batches have higher numbers."""
    line: Ints
    flag: Annotated[NDArray[np.bytes_], Default(b"")]
    """The quality flag that its file has against the row; empty if there is none."""
    platform: Annotated[NDArray[np.bytes_], Default(b"")]
    variance_from: Annotated[NDArray[np.int8], Default(VarianceFrom.UNKNOWN)]

    @classmethod
    def of_batch(cls, intake: Intake, number: int) -> Self:
        batch = np.broadcast_to(number, len(intake.rows))
        optional = {
            "flag": intake.flags,
            "platform": intake.platforms,
            "variance_from": intake.variance_from,
        }
        given = {name: column for name, column in optional.items() if column is not None}
        return cls.filled(len(batch), **vars(intake.rows), batch=batch, line=intake.lines, **given)

    @property
    def is_placed(self) -> Mask:
        """The rows that name an index or a location, and not a sensor."""
        return (self.index >= 0) | (self.field >= 0)

    def identity(self) -> list[NDArray[Any]]:
        return super().identity() + ([] if is_constant(self.platform) else [self.platform])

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
        the first row that had the same value. A changed predictor makes a value a new one. So does
        a flag, so that a provider can withdraw an observation; but within a batch, a row without a
        flag goes before one with.
        """
        verdicts, is_flagged = self._revised(), self.flag != b""
        verdicts[is_flagged & np.isin(verdicts, (Verdict.USED, Verdict.SUPERSEDED))] = (
            Verdict.FLAGGED
        )
        return verdicts

    def _revised(self) -> Verdicts:
        verdicts = np.where(self.is_missing, Verdict.MISSING, Verdict.USED).astype(np.int8)
        numbers = self.observation_numbers()
        valued = np.flatnonzero(verdicts == Verdict.USED)
        contested = valued[np.bincount(numbers[valued])[numbers[valued]] > 1]
        if not len(contested):
            return verdicts
        rows, numbers = self[contested], numbers[contested]
        is_sound, variance = rows.flag == b"", np.nan_to_num(rows.variance)
        X = np.nan_to_num(matrix_of(rows.predictors, names_in(rows.predictors)), nan=np.inf)
        keys = np.column_stack([numbers, rows.value, rows.offset, variance, is_sound, X])
        _, firsts, same = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        verdicts[contested] = Verdict.DUPLICATE
        verdicts[contested[firsts]] = Verdict.SUPERSEDED

        last_news = np.zeros(numbers[-1] + 1, dtype=np.int64)
        np.maximum.at(last_news, numbers[firsts], rows.batch[firsts])
        deciding = np.flatnonzero(rows.batch == last_news[numbers])
        deciding = deciding[np.lexsort((is_sound[deciding], numbers[deciding]))]
        last = deciding[np.diff(numbers[deciding], append=-1) != 0]
        verdicts[contested[firsts[same[last]]]] = Verdict.USED
        return verdicts


class OneCycle(Ledger):
    """The rows that come with a forecast, among which every value at a place counts.

    They are analysed once and together, so none of them can be a later word on another.
    """

    def identity(self) -> list[NDArray[Any]]:
        X = matrix_of(self.predictors, names_in(self.predictors))
        columns = self.value, self.offset, self.variance, *X.T
        is_placed = self.is_placed
        return super().identity() + [np.where(is_placed, np.nan_to_num(c), 0) for c in columns]
