"""A bias that swings with a known period: the systematic error of Howes (2016, 2.2.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.covariances.covariance import Correlation, Covariance
from da_engine.plan.terms import BiasTerm


@dataclass(frozen=True, eq=False)
class PeriodicBias(BiasTerm):
    """A bias whose components are its present values, then those a quarter of a period later.

    Each step turns the pair, so the system stays linear in them and does not depend on the time.
    """

    @classmethod
    def of(cls, term: BiasTerm, column: int) -> "PeriodicBias":
        size = len(term.mean)
        doubled: dict[str, Any] = {
            "block": slice(column, column + 2 * size),
            "mean": np.append(term.mean, np.zeros(size)),
            "prior": _twice(term.prior),
            "noise": _twice(term.noise),
            "anchors": np.tile(term.anchors, 2),
        }
        return cls(**(vars(term) | doubled))

    def expand(self, components: Floats) -> Floats:
        return super().expand(components[:, : components.shape[1] // 2])

    def contract(self, rows: Floats) -> Floats:
        present = super().contract(rows)
        return np.hstack([present, np.zeros_like(present)])

    @property
    def evolves(self) -> bool:
        return True

    def evolve(self, b: Floats, transposed: bool = False) -> None:
        assert self.spec.period is not None
        super().evolve(b)
        angle, half = 2 * np.pi * (-1 if transposed else 1) / self.spec.period, b.shape[1] // 2
        pair = (b[:, :half] + 1j * b[:, half:]) * np.exp(-1j * angle)
        b[:, :half], b[:, half:] = pair.real, pair.imag


@dataclass(frozen=True, eq=False)
class _Twice(Correlation):
    """The correlation of two independent copies."""

    once: Correlation

    @property
    def eigenvalues(self) -> Floats:
        return np.tile(self.once.eigenvalues, 2)

    def power(self, rows: Floats, exponent: float) -> Floats:
        halves = rows.reshape(-1, rows.shape[-1] // 2)
        return self.once.power(halves, exponent).reshape(rows.shape)


def _twice(covariance: Covariance) -> Covariance:
    correlation = covariance.correlation
    return Covariance(np.tile(covariance.sd, 2), _Twice(correlation) if correlation else None)
