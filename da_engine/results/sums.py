"""Statistics of the innovations, kept as running sums so that their cost never grows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints, Number, listed
from da_engine.core.columns import Columns, ranked, runs
from da_engine.core.document import Document
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, is_analysed, is_compared
from da_engine.results.outcomes import Fits
from da_engine.results.predictor_sums import PredictorSums
from da_engine.results.series import SeriesSums
from da_engine.results.slopes import Slopes

FAR_SIGMAS, FAR_SHARE, RECENT_CYCLES = 3, 0.25, 16
"""A cycle is far if more than that share of its innovations are beyond so many sd."""

_INDEXED, _PREDICTED, _FIRST_FIELD, _TOGETHER = -1, -2, -3, -(2**62)
"""A source is a sensor's number, or one of these. Fields count down from the first."""
_LARGEST = 1e30
"""Standardised innovations are clipped to this, so that their fourth powers can be summed."""

Table = TypeVar("Table", bound=Columns)


class Statistics(Document):
    """Of the assimilated observations; for a log sensor, of their logarithms."""

    count: int
    """How many observations."""
    innovation_mean: Number
    """Of observation minus background: near 0 if nothing is biased."""
    innovation_rms: Number
    """Of observation minus background."""
    residual_rms: Number
    """Of observation minus analysis."""
    chi2_ratio: Number
    """The mean of each squared innovation over its predicted variance: near 1 if all is well."""
    lag1_autocorrelation: Number
    """Of the standardised innovations, from one analysis of a sensor to its next."""
    assumed_error_variance: Number
    """The mean of the observations' error variances, as they were stated."""
    implied_error_variance: Number
    """The mean of innovation times residual (Desroziers et al. 2005): near the assumed variance
    if all is well. Null if it is not positive, or if no analysis has changed anything."""


@dataclass(frozen=True, eq=False)
class Totals(Columns):
    """Plain sums over the assimilated observations. S is an innovation's predicted variance."""

    used: Floats
    innovation: Floats
    innovation_squared: Floats
    residual_squared: Floats
    standardised: Floats
    chi2: Floats
    weight: Floats
    """The sum of 1 / sqrt(S)."""
    background_share: Floats
    """The sum of the background's share of S."""
    assumed: Floats
    implied: Floats
    moved: Floats
    """How many have a residual that differs from their innovation."""
    spreadless: Floats
    """How many came without a background variance, which counts as zero in S."""


@dataclass(frozen=True, eq=False)
class CycleMisfits(Columns):
    """How far off the cycles were. Unlike the rest, this sees what max_sigma rejected."""

    cycles: Ints
    far: Ints
    recent: Ints
    """A bit for each of the latest cycles, set if it was far. The newest is the lowest."""
    rejected: Ints

    def extend(self, row: Ints, far: Ints) -> None:
        """Append cycles, in order of row and then time, in place."""
        bounds = runs(row)
        rows, added = row[bounds[:-1]], np.diff(bounds)
        age = bounds[1:].repeat(added) - 1 - np.arange(len(row))
        bits = np.add.reduceat(far << np.minimum(age, RECENT_CYCLES), bounds[:-1])
        older = self.recent[rows] << np.minimum(added, RECENT_CYCLES)
        self.recent[rows] = (older | bits) % 2**RECENT_CYCLES
        self.cycles[rows] += added
        self.far[rows] += np.add.reduceat(far, bounds[:-1])


@dataclass(frozen=True, eq=False)
class Sums:
    """Running sums of innovations: row 0 of all together, each other of a sensor or a field.

    Within a cycle, innovations share the background's error. So each cycle gives a row just one
    value of `z` and `q`, and from cycle to cycle those are independent if all is well.
    """

    source: Ints
    totals: Totals
    z: SeriesSums
    """A cycle's standardised innovations, summed and divided by the root of their number."""
    q: SeriesSums
    """The mean of their squares."""
    lagged_squares: Floats
    """The sum of the squares of each z times the one before. In row 0, each cycle's products are
    first summed over the sources."""
    watch: CycleMisfits
    slopes: Slopes
    """Of the standardised innovations on what was forecast for them, without any offset."""
    pace: Ints
    """The first and the last step that `slopes` has met, and how many steps."""
    predictors: PredictorSums = field(default_factory=PredictorSums.empty)

    @classmethod
    def empty(cls) -> Self:
        totals = Totals(*np.zeros((len(fields(Totals)), 1)))
        watch = CycleMisfits(*np.zeros((len(fields(CycleMisfits)), 1), dtype=np.int64))
        z, q = SeriesSums.zeros(1), SeriesSums.zeros(1)
        return cls(np.array([_TOGETHER]), totals, z, q, np.zeros(1), watch, *_no_slopes(1))

    def pack(self, prefix: str) -> dict[str, NDArray[Any]]:
        """Give plain arrays: one for each part, since a stream stores them with every batch."""
        parts = vars(self) | {"slopes": self.slopes.packed()}
        del parts["predictors"]
        return self.predictors.pack(f"{prefix}predictors.") | {
            prefix + name: np.array([*vars(part).values()]) if isinstance(part, Columns) else part
            for name, part in parts.items()
        }

    @classmethod
    def unpack(cls, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Self:
        source, totals, z, q, lagged, watch = (arrays[prefix + f.name] for f in fields(cls)[:6])
        # Release 0.1.0 stored no slopes. They then start from the next cycle.
        slopes, pace = _no_slopes(len(source))
        if prefix + "slopes" in arrays:
            slopes, pace = Slopes.unpacked(arrays[prefix + "slopes"]), arrays[prefix + "pace"]
        series = SeriesSums(*z), SeriesSums(*q)
        sums = cls(source, Totals(*totals), *series, lagged, CycleMisfits(*watch), slopes, pace)
        return replace(sums, predictors=PredictorSums.unpack(arrays, f"{prefix}predictors."))

    @property
    def steps_a_cycle(self) -> float:
        """The mean gap between observed steps."""
        first, last, count = self.pace.tolist()
        return float((last - first) / (count - 1)) if count > 1 else 1.0

    def plus(
        self,
        rows: Observations,
        fits: Fits,
        cycle_of: Callable[[Ints], Ints] = np.asarray,
        plan: Plan | None = None,
    ) -> Self:
        """Add observations from later cycles. A method with windows must give its `cycle_of`.

        The slopes need the `plan`, which says how each value is related to its innovation.
        """
        met = is_compared(fits.verdict)
        if not met.any():
            return self
        rows, fits = rows.where(met), fits.where(met)
        sources, place = ranked(_sources(rows))
        sums = self._with_rows_for(sources)
        row, cycle = np.searchsorted(sums.source, sources)[place], cycle_of(rows.step)
        used, groups = is_analysed(fits.verdict), _Groups(row, cycle)
        with np.errstate(all="ignore"):
            sums._watch(row, groups, fits, rows.variance)
            if used.all():
                sums._add(row, groups, fits, rows.variance)
            elif used.any():
                groups = _Groups(row[used], cycle[used])
                sums._add(row[used], groups, fits[used], rows.variance[used])
            if plan and used.any():
                rows, fits = rows.where(used), fits.where(used)
                sums = sums._regress(plan, rows, fits, row[used], cycle[used])
        return sums

    def _regress(self, plan: Plan, rows: Observations, fits: Fits, row: Ints, cycle: Ints) -> Self:
        variance = np.fmax(fits.background_variance, 0) + fits.error_variance
        z = (fits.innovation / np.sqrt(variance)).clip(-_LARGEST, _LARGEST)
        self.slopes.extend(row, cycle, z, _forecasts(plan, rows, fits)[:, None], 1 / variance)
        steps = ranked(rows.step)[0]
        self.pace[:] = (
            self.pace[0] if self.pace[2] else steps[0],
            steps[-1],
            self.pace[2] + len(steps),
        )
        return replace(self, predictors=self.predictors.plus(plan, rows, cycle, z, 1 / variance))

    def _with_rows_for(self, sources: Ints) -> Self:
        """Make a copy that has rows for these sources, and may be changed."""
        source = np.union1d(self.source, sources)
        place = np.searchsorted(source, self.source)

        def column(old: NDArray[Any]) -> NDArray[Any]:
            new = np.zeros((len(source), *old.shape[1:]), dtype=old.dtype)
            new[place] = old
            return new

        def table(old: Table) -> Table:
            return type(old)(*map(column, vars(old).values()))

        totals, z, q, watch = table(self.totals), table(self.z), table(self.q), table(self.watch)
        lagged, slopes = column(self.lagged_squares), table(self.slopes)
        pace = self.pace.copy()
        return type(self)(source, totals, z, q, lagged, watch, slopes, pace, self.predictors)

    def _watch(self, row: Ints, groups: "_Groups", fits: Fits, stated: Floats) -> None:
        variance = np.fmax(fits.background_variance, 0) + stated
        far = np.abs(fits.innovation) > FAR_SIGMAS * np.sqrt(variance)
        is_far = groups.sums(far.astype(float)) > FAR_SHARE * groups.counts
        self.watch.extend(groups.rows, is_far.astype(np.int64))
        rejected = row[fits.verdict == Verdict.FAR_FROM_BACKGROUND]
        self.watch.rejected[:] += np.bincount(rejected, minlength=len(self.source))
        self.watch.rejected[0] += len(rejected)

    def _add(self, row: Ints, groups: "_Groups", fits: Fits, stated: Floats) -> None:
        d, background = fits.innovation, np.fmax(fits.background_variance, 0)
        variance = background + fits.error_variance
        sd = np.sqrt(variance)
        standardised = (d / sd).clip(-_LARGEST, _LARGEST)
        terms = Totals(
            used=np.ones(len(d)),
            innovation=d,
            innovation_squared=d**2,
            residual_squared=fits.residual**2,
            standardised=standardised,
            chi2=standardised**2,
            weight=1 / sd,
            background_share=background / variance,
            assumed=stated,
            # An outlier that was downweighted in the analysis is downweighted here as well.
            implied=d * (stated / fits.error_variance) * fits.residual,
            moved=(fits.residual != d) * 1.0,
            spreadless=np.isnan(fits.background_variance) * 1.0,
        )
        for total, term in zip(vars(self.totals).values(), vars(terms).values(), strict=True):
            by_source = np.bincount(row, term, len(total))
            by_source[0] = by_source.sum()
            total += by_source

        rows = groups.rows
        products = self.z.extend(rows, groups.sums(standardised) / np.sqrt(groups.counts))
        self.q.extend(rows, groups.sums(terms.chi2) / groups.counts)
        together = len(rows) - len(groups.ranks)
        products[:together] = np.bincount(groups.ranks, products[together:])
        self.lagged_squares[:] += np.bincount(rows, products**2, len(self.source))

    def lag_moments(self) -> tuple[Floats, Floats, Floats]:
        """Give z's centred lagged sum, its sum of squares, and the former's usual deficit.

        Row 0 pools the sources, each about its own mean.
        """
        with np.errstate(all="ignore"):
            scatter = self.z.scatter
            moments = np.array([self.z.lagged_scatter, scatter, scatter / self.z.length])
        moments = np.where((self.z.length > 2) & (scatter > 0), moments, 0)
        moments[:, 0] = moments[:, 1:].sum(axis=1)
        return moments[0], moments[1], moments[2]

    def statistics(self) -> Statistics:
        """Give the statistics of all sources together."""
        return self.statistics_of(np.array([0]))[0]

    def by_source(self, plan: Plan) -> dict[str, Statistics]:
        rows = 1 + np.flatnonzero(self.totals.used[1:])
        names = [source_name(plan, source) for source in self.source[rows].tolist()]
        return dict(zip(names, self.statistics_of(rows), strict=True))

    def statistics_of(self, rows: Ints) -> list[Statistics]:
        totals, (lagged, scatter, _) = self.totals[rows], self.lag_moments()
        implies = (totals.implied > 0) & (totals.moved > 0)
        with np.errstate(all="ignore"):
            columns = {
                "innovation_mean": totals.innovation / totals.used,
                "innovation_rms": np.sqrt(totals.innovation_squared / totals.used),
                "residual_rms": np.sqrt(totals.residual_squared / totals.used),
                "chi2_ratio": np.where(totals.spreadless, np.nan, totals.chi2 / totals.used),
                "lag1_autocorrelation": lagged[rows] / scatter[rows],
                "assumed_error_variance": totals.assumed / totals.used,
                "implied_error_variance": np.where(implies, totals.implied / totals.used, np.nan),
            }
        return [
            Statistics(count=int(count), **dict(zip(columns, values, strict=True)))
            for count, *values in zip(totals.used, *map(listed, columns.values()), strict=True)
        ]


def source_name(plan: Plan, source: int) -> str:
    if source >= 0:
        return plan.sensors.names[source]
    name = {_INDEXED: "index", _PREDICTED: "predicted"}.get(source)
    name = name or plan.layout.fields[_FIRST_FIELD - source].name
    return f"{name} (unnamed)" if name in plan.sensors.numbers else name


def _no_slopes(rows: int) -> tuple[Slopes, Ints]:
    return Slopes.zeros(rows), np.zeros(3, dtype=np.int64)


def _forecasts(plan: Plan, rows: Observations, fits: Fits) -> Floats:
    """What was forecast for each row, without its offset. NaN for an angle, which has no order."""
    forecasts = rows.value - fits.innovation
    if (logged := np.append(plan.sensors.is_log, False)[rows.sensor]).any():
        forecasts[logged] = rows.value[logged] * np.exp(-fits.innovation[logged])
    is_angle = np.append(plan.sensors.period, 0)[rows.sensor] > 0
    # Where the forecast is the offset alone, what is left is rounding, which follows the value.
    forecasts -= rows.offset
    forecasts[abs(forecasts) < 1e-12 * (abs(rows.value) + abs(rows.offset))] = 0
    return np.where(is_angle, np.nan, forecasts)


def _sources(rows: Observations) -> Ints:
    if rows.sensor.min() >= 0:
        return rows.sensor
    unnamed = np.where(rows.predicted >= 0, _PREDICTED, _INDEXED)
    unnamed = np.where(rows.field >= 0, _FIRST_FIELD - rows.field, unnamed)
    return np.where(rows.sensor >= 0, rows.sensor, unnamed)


class _Groups:
    """The observations of each row's cycles. The groups are in order of row, and row 0 has all."""

    def __init__(self, row: Ints, cycle: Ints) -> None:
        cycles, self._rank = ranked(cycle)
        keys, self._group = ranked(row * len(cycles) + self._rank)
        rows = keys // len(cycles)
        self.rows = np.concatenate([np.zeros(len(cycles), dtype=np.int64), rows])
        self.ranks = keys - rows * len(cycles)
        """The rank of the cycle of each group that is not row 0's."""
        self.counts = self.sums(None)

    def sums(self, term: Floats | None) -> Floats:
        parts = np.bincount(self._rank, term), np.bincount(self._group, term)
        return np.concatenate(parts, dtype=np.float64)
