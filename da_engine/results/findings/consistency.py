"""Whether the innovations are what the spec says they should be, and if not, what to change."""

from collections.abc import Iterator

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.plan import Plan
from da_engine.results.findings import Finding, remedies, significance
from da_engine.results.findings.dependence import depends_on_state
from da_engine.results.findings.predictors import predictor_findings
from da_engine.results.findings.remedies import rounded
from da_engine.results.sums import FAR_SIGMAS, Sums, source_name

# The chance of a false finding, 1.1% in all. Bias has most, since a filter absorbs much of one.
_BIAS_LEVEL, _VARIANCE_LEVEL, _CORRELATION_LEVEL, _FAR_LEVEL = 0.005, 0.0025, 0.002, 0.0005
_STATE_LEVEL = 0.001
# In a long record any flaw is significant. Smaller ones than these are not worth a change.
_LEAST_BIAS, _LEAST_RATIO, _LEAST_CORRELATION = 0.05, 1.15, 0.1
_MOST_NAMED = 5


def consistency_findings(plan: Plan, sums: Sums) -> list[Finding]:
    """The findings on the innovations: at most six of bias, and one of each other code."""
    if len(sums.source) == 1:
        return []
    with np.errstate(all="ignore"):
        tests = _InnovationTests(plan, sums)
        found = [*tests.divergence(), *tests.bias(), *tests.confidence(), *tests.correlation()]
        return [*found, *tests.dependence(), *predictor_findings(plan, sums)]


class _InnovationTests:
    """Tests and words each fault. Arrays follow the rows of the sums; row 0 pools all sources.

    `correlated`, `biased`, `over` and `under` (confident) mark the rows where a fault is both
    significant and large enough to matter. `rho`, `shift` and `ratio` are its measures.
    """

    def __init__(self, plan: Plan, sums: Sums) -> None:
        self.plan, self.sums = plan, sums
        totals = sums.totals
        # Nothing corrects a free run, so its errors last and grow even if its spec is right.
        self.is_free = plan.spec.method.kind == "none"
        lasting = totals.background_share / totals.used * self.is_free
        single_run = self.is_free and not (plan.has_exact_spread or totals.background_share[0])
        self.has_spread = (totals.spreadless == 0) & (not single_run)

        self.rho, chance = significance.correlation_test(sums)
        self.correlated = self._significant(chance, _CORRELATION_LEVEL) & (not self.is_free)
        self.correlated &= np.abs(self.rho) >= _LEAST_CORRELATION

        self.shift = totals.standardised / totals.used
        self.biased = self._significant(significance.mean_test(sums, lasting), _BIAS_LEVEL)
        self.biased &= np.abs(self.shift) >= _LEAST_BIAS

        self.expected = significance.expected_chi2(plan.spec.quality_control)
        self.chi2, self.ratio = totals.chi2 / totals.used, sums.q.mean / self.expected
        chance = significance.variance_test(sums, self.ratio, self.rho, lasting)
        differs = self._significant(chance, _VARIANCE_LEVEL)
        # The test weighs cycles alike and chi2_ratio observations, and the two have to agree.
        self.under = differs & (np.maximum(sums.q.mean, self.chi2) < self.expected / _LEAST_RATIO)
        # What a bias adds to the squares has its own finding, and its own remedy.
        self.of_bias = np.where(self.biased, self.shift**2, 0)
        self.of_bias[0] = max(self.of_bias[0], self.of_bias[1:] @ totals.used[1:] / totals.used[0])
        rest = (np.minimum(sums.q.mean, self.chi2) - self.of_bias) / self.expected
        least = np.where(self.of_bias > 0, significance.chi2_by_chance(sums), 0).clip(_LEAST_RATIO)
        self.over = differs & self.has_spread & (rest > least)

    def divergence(self) -> Iterator[Finding]:
        if self.is_free:
            return
        watch, totals = self.sums.watch, self.sums.totals
        far, recent = significance.recent_cycles(self.sums)
        chance = significance.far_test(far, recent)
        earlier = watch.cycles - recent
        usual = (watch.far - far) / earlier
        # Far innovations alone may only mean variances that are too small.
        is_new = (earlier >= recent / 2) & (usual < far / recent / 4)
        ignored = (totals.residual_squared > totals.innovation_squared / 2) & (self.rho > 0.5)
        locked_out = watch.rejected > totals.used / 3
        found = self._significant(chance, _FAR_LEVEL) & self.has_spread & (far > recent / 2)
        found &= is_new | ignored | locked_out
        if not found.any():
            return
        row, subject = self._subject(found, far / recent)
        evidence = (
            f"The estimate has left {subject}: in {far[row]} of the last {recent[row]} cycles, "
            f"innovations were beyond {FAR_SIGMAS} times their predicted sd"
        )
        evidence += f", against {usual[row]:.0%} of the cycles before." if is_new[row] else "."
        if rejected := watch.rejected[row]:
            evidence += f" The background check has rejected {rejected:,} observations."
        remedy = remedies.for_divergence(self.plan, bool(rejected), alone=not found[0] and row > 0)
        yield Finding(code="diverging", message=f"{evidence} {remedy}")

    def bias(self) -> Iterator[Finding]:
        rows = self._worst(self.biased, np.abs(self.shift))
        if self._is_bias_shared(rows):
            # A term for each of a few sensors would be the wrong remedy.
            rows = rows[:0]
        for row in rows[:_MOST_NAMED].tolist():
            totals, source = self.sums.totals, int(self.sums.source[row])
            # Weighted, so that the first innovation after a vague prior does not decide it.
            mean = totals.standardised[row] / totals.weight[row]
            amount = rounded(abs(mean))
            if source >= 0 and self.plan.sensors.is_log[source]:
                amount = f"{rounded(abs(np.expm1(mean)) * 100)}%"
            evidence = (
                f"On average, {self._name(row)} reads {amount} {_side(mean)} the forecast "
                f"({rounded(abs(self.shift[row]), 2)} predicted sd, {self._over(row)})."
            )
            size = max(totals.assumed[row] / totals.used[row], 4 * mean**2)
            remedy = remedies.for_bias(self.plan, source, size)
            yield Finding(code="bias", message=f"{evidence} {remedy}")
        if len(rows) > _MOST_NAMED:
            rest = rows[_MOST_NAMED:]
            high = int((self.shift[rest] > 0).sum())
            evidence = (
                f"There is also a bias in {self._names(rest)}: {high:,} above the forecast and "
                f"{len(rest) - high:,} below."
            )
        elif self.biased[0] and not len(rows):
            evidence = (
                f"Taken together, the observations are {rounded(abs(self.shift[0]), 2)} "
                f"predicted sd {_side(self.shift[0])} the forecast on average ({self._over(0)})."
            )
        else:
            return
        yield Finding(code="bias", message=f"{evidence} {remedies.for_shared_bias(self.plan)}")

    def _is_bias_shared(self, worst: Ints) -> bool:
        """Whether three quarters of many sources lean one way, by a third as much as the worst."""
        if not (self.biased[0] and len(worst) and len(self.shift) - 1 > _MOST_NAMED):
            return False
        leaning = np.sign(self.shift[0]) * self.shift[1:]
        return bool(np.mean(leaning > abs(self.shift[worst[0]]) / 3) >= 0.75)

    def confidence(self) -> Iterator[Finding]:
        for code, found in ("overconfident", self.over), ("underconfident", self.under):
            if not found.any():
                continue
            row, subject = self._subject(found, np.abs(np.log(self.ratio)))
            larger = code == "overconfident"
            evidence = (
                f"Innovations are {'larger' if larger else 'smaller'} than predicted for "
                f"{subject}: chi2_ratio is {rounded(self.chi2[row])} {self._over(row)}"
            )
            if larger and self.of_bias[row] > self.chi2[row] / 10:
                evidence += f" ({rounded(self.chi2[row] - self.of_bias[row])} without the bias)"
            evidence += f", where {self.expected:.2g} is expected."
            yield Finding(code=code, message=f"{evidence} {self._remedy(row)}")

    def correlation(self) -> Iterator[Finding]:
        if not self.correlated.any():
            return
        row, subject = self._subject(self.correlated, np.abs(self.rho))
        (statistics,) = self.sums.statistics_of(np.array([row]))
        meaning = "lag behind the observations" if self.rho[row] > 0 else "chase the noise"
        evidence = (
            f"Successive innovations are correlated for {subject}: lag1_autocorrelation is "
            f"{statistics.lag1_autocorrelation or 0:.2f} {self._over(row)}, where 0 is expected. "
            f"The analyses {meaning}."
        )
        remedy = self._remedy(row, suspect_few_cycles=False)
        if self.rho[row] > 0:
            remedy += f" {remedies.FOR_MEMORY}"
        yield Finding(code="correlated_innovations", message=f"{evidence} {remedy}")

    def dependence(self) -> Iterator[Finding]:
        if self.is_free:
            return
        correlations, chances = (each[:, 0] for each in significance.slope_test(self.sums.slopes))
        level = _STATE_LEVEL / chances.shape[1]
        found = np.transpose([self._significant(chance, level) for chance in chances.T])
        correlations = np.where(found & (abs(correlations) >= _LEAST_CORRELATION), correlations, 0)
        # A wrong gain ties innovations to forecasts too, by up to the ratio of their spreads. Such
        # a fault has its own finding. Too much confidence may as well come of a missing term.
        has_wrong_gain = self.under | (self.correlated & (self.rho < 0))
        by_gain = self.sums.slopes.spread_ratio()[:, 0] * (has_wrong_gain | has_wrong_gain[0])
        correlations[abs(correlations) < by_gain[:, None]] = 0
        if (strongest := abs(correlations).max(axis=1)).any():
            row, subject = self._subject(strongest > 0, strongest)
            is_suspect = bool(self.over[row])
            yield depends_on_state(
                self.plan, self.sums, row, subject, correlations[row].tolist(), is_suspect
            )

    def _remedy(self, row: int, suspect_few_cycles: bool = True) -> str:
        q, totals = self.sums.q, self.sums.totals
        if suspect_few_cycles and self.over[row] and q.length[row] >= 10:
            if q.first[row] > max(q.total[row] / 10, 5 * q.mean[row]):
                return remedies.for_first_cycle(self.plan)
            if q.total[row] ** 2 / q.squares[row] < min(5, q.length[row] / 10):
                return remedies.FOR_OUTLIERS
        rows = np.array([row]) if row else 1 + np.flatnonzero(totals.used[1:])
        # Sensors may differ in units, so it is their ratios that are pooled.
        implied = np.average((totals.implied / totals.assumed)[rows], weights=totals.used[rows])
        # An analysis that is given R* implies R*, which is not a sensor's variance.
        given = getattr(self.plan.spec.method, "observation_error", "given") == "given"
        symptoms = remedies.Symptoms(
            ratio=self.ratio[row] if self.over[row] or self.under[row] else 1,
            correlation=self.rho[row] if self.correlated[row] else 0,
            background_share=totals.background_share[row] / totals.used[row],
            implied_ratio=implied if given and 0 < implied < np.inf and totals.moved[row] else None,
            assumed=totals.assumed[row] / totals.used[row] if row else None,
        )
        return remedies.for_variances(self.plan, symptoms)

    def _significant(self, chance: Floats, level: float) -> Mask:
        """Mark the significant rows. The pool has half of the level, and the sources share half."""
        sources = len(chance) - 1
        if sources == 1:
            return np.array([False, chance[1] < level])
        found = chance < level / 2 / sources
        found[0] = chance[0] < level / 2
        return found

    def _worst(self, found: Mask, size: Floats) -> Ints:
        rows = 1 + np.flatnonzero(found[1:])
        return rows[np.argsort(-size[rows], kind="stable")]

    def _subject(self, found: Mask, size: Floats) -> tuple[int, str]:
        """The row whose figures are quoted, and the words for it and for the others found."""
        rows = self._worst(found, size)
        # The pool speaks for a fault that is widespread, or too slight to show in any one source.
        if found[0] and (not len(rows) or len(rows) > min(_MOST_NAMED, (len(found) - 1) / 2)):
            most = f" (most of all {self._names(rows[:3])})" if len(rows) else ""
            return 0, f"the observations as a whole{most}"
        others = f" (and also {self._names(rows[1:])})" if len(rows) > 1 else ""
        return int(rows[0]), self._name(rows[0]) + others

    def _name(self, row: int) -> str:
        source = int(self.sums.source[row])
        name = repr(source_name(self.plan, source))
        return f"sensor {name}" if source >= 0 else f"the group {name}"

    def _names(self, rows: Ints) -> str:
        sources = self.sums.source[rows[:_MOST_NAMED]].tolist()
        names = ", ".join(repr(source_name(self.plan, source)) for source in sources)
        more = len(rows) - len(sources)
        return f"{names} and {more:,} more" if more else names

    def _over(self, row: int) -> str:
        return f"over {self.sums.totals.used[row]:,.0f} observations"


def _side(mean: float) -> str:
    return "above" if mean > 0 else "below"
