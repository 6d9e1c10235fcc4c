"""Statistics of the innovations, kept as running sums so that their cost never grows."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from pydantic import BaseModel

from da_engine.arrays import Floats, Ints, Number, number
from da_engine.observations import Columns, Observations, runs
from da_engine.outcomes import Fits
from da_engine.plan import Plan
from da_engine.screening import Verdict

_INDEXED, _PREDICTED, _FIRST_FIELD = -1, -2, -3


class Statistics(BaseModel):
    """Of the assimilated observations; for a log sensor, of their logarithms."""

    count: int
    innovation_mean: Number
    innovation_rms: Number
    residual_rms: Number
    chi2_ratio: Number
    """The mean of each squared innovation over its predicted variance: near 1 if all is well."""
    lag1_autocorrelation: Number
    """Of the standardised innovations, from one analysis of a sensor to its next."""


@dataclass(frozen=True, eq=False)
class Sums(Columns):
    """A row for each source that has been heard from: a sensor, or else a field.

    z is a source's standardised innovation at one step; several are averaged and rescaled.
    """

    source: Ints
    count: Floats
    innovation: Floats
    innovation_squared: Floats
    residual_squared: Floats
    chi2: Floats
    steps: Floats
    z: Floats
    z_squared: Floats
    z_lagged: Floats
    """The sum of each z times the one before."""
    first_z: Floats
    last_z: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, dtype=np.int64), *np.empty((len(fields(cls)) - 1, 0)))

    def plus(self, rows: Observations, fits: Fits) -> Self:
        """With observations from later steps."""
        used = fits.verdict <= Verdict.DOWNWEIGHTED
        if not used.any():
            return self
        rows, fits = rows[used], fits[used]
        theirs = _sources(rows)
        sources = np.union1d(self.source, theirs)
        sums = {name: np.zeros(len(sources)) for name in vars(self) if name != "source"}
        for name, column in sums.items():
            column[np.searchsorted(sources, self.source)] = getattr(self, name)

        def add(name: str, where: Ints, values: Floats | None) -> None:
            sums[name] += np.bincount(where, values, len(sources))

        slot, d = np.searchsorted(sources, theirs), fits.innovation
        standardised = d / np.sqrt(fits.background_variance + fits.error_variance)
        add("count", slot, None)
        add("innovation", slot, d)
        add("innovation_squared", slot, d**2)
        add("residual_squared", slot, fits.residual**2)
        add("chi2", slot, standardised**2)

        order = np.lexsort((rows.step, slot))
        changed = np.diff(slot[order], prepend=-1) | np.diff(rows.step[order], prepend=-1)
        starts = np.flatnonzero(changed)
        z = np.add.reduceat(standardised[order], starts) / np.diff(starts, append=len(d)) ** 0.5
        slot = slot[order[starts]]
        bounds = runs(slot)
        firsts, lasts, heard = bounds[:-1], bounds[1:] - 1, slot[bounds[:-1]]
        before = np.roll(z, 1)
        before[firsts] = sums["last_z"][heard]
        is_new = sums["steps"][heard] == 0
        sums["first_z"][heard[is_new]] = z[firsts[is_new]]
        sums["last_z"][heard] = z[lasts]
        add("steps", slot, None)
        add("z", slot, z)
        add("z_squared", slot, z**2)
        add("z_lagged", slot, z * before)
        return type(self)(source=sources, **sums)

    def statistics(self) -> Statistics:
        """Pooled over the sources."""
        with np.errstate(all="ignore"):
            count, mean = self.count.sum(), self.z / self.steps
            ends = 2 * self.z - self.first_z - self.last_z
            covariance = self.z_lagged - mean * ends + (self.steps - 1) * mean**2
            variance = self.z_squared - mean * self.z
            varies = (self.steps > 2) & (variance > 1e-12 * self.z_squared)
            return Statistics(
                count=int(count),
                innovation_mean=number(self.innovation.sum() / count),
                innovation_rms=number(np.sqrt(self.innovation_squared.sum() / count)),
                residual_rms=number(np.sqrt(self.residual_squared.sum() / count)),
                chi2_ratio=number(self.chi2.sum() / count),
                lag1_autocorrelation=number(covariance[varies].sum() / variance[varies].sum()),
            )

    def by_source(self, plan: Plan) -> dict[str, Statistics]:
        return {
            source_name(plan, source): self[row : row + 1].statistics()
            for row, source in enumerate(self.source.tolist())
        }


def source_name(plan: Plan, source: int) -> str:
    if source >= 0:
        return plan.sensors.names[source]
    name = {_INDEXED: "index", _PREDICTED: "predicted"}.get(source)
    name = name or plan.layout.fields[_FIRST_FIELD - source].name
    return f"{name} (unnamed)" if name in plan.sensors.numbers else name


def _sources(rows: Observations) -> Ints:
    unnamed = np.where(rows.predicted >= 0, _PREDICTED, _INDEXED)
    unnamed = np.where(rows.field >= 0, _FIRST_FIELD - rows.field, unnamed)
    return np.where(rows.sensor >= 0, rows.sensor, unnamed)
