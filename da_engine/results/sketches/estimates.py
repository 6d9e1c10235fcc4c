"""The part of a trial's sketch that shows its estimates. `trial.py` lists the traces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.plan.terms import ParameterTerm, Term
from da_engine.results.estimates import report_sd
from da_engine.results.outcomes import Track
from da_engine.results.sketches import BINS, Thinned, Trace, peaks
from da_engine.results.sketches.maps import map_traces
from da_engine.spec.methods import INFLATION_FACTOR

FEW_NUMBERS = 5
"""Up to so many are shown one by one, and more only as a field."""
_SERIES, _FIELDS, _CLOUDS = 6, 4, 4
"""The most of each that are kept."""
_DRAWS = 400


class _Number(NamedTuple):
    """One component of a term."""

    name: str
    term: Term
    part: int
    column: int
    """In a report."""


class EstimateSketcher:
    def __init__(self, plan: Plan, true: Floats) -> None:
        """Start a sketch. `true` has the right value of each column of a report, or NaN."""
        self._plan, self._true = plan, true
        fixed = [bias for bias in plan.biases if bias not in plan.learned]  # those are curves
        self._biases = [bias for bias in fixed if bias.block or bias.spec.separate]
        terms = [*plan.estimated, *plan.weighed, *self._biases]
        self._numbers = [number for term in terms for number in _numbers(plan, term)][:_SERIES]
        names = {number.column: number.name for number in self._numbers}
        if plan.adapts_inflation:
            names[plan.estimate_slices[INFLATION_FACTOR].start] = INFLATION_FACTOR
        self._series = [(column, name, Thinned("mean")) for column, name in names.items()]

    def add(self, analyses: Track) -> None:
        if not self._series:
            return
        mean, sd = analyses.mean, report_sd(self._plan, analyses.variance)
        for column, _, series in self._series:
            truth = np.full(len(analyses), self._true[column])
            series.add(x=analyses.step, mean=mean[:, column], sd=sd[:, column], truth=truth)

    def series(self) -> Iterator[Trace]:
        for _, name, series in self._series:
            if table := series.table(BINS // 3):
                yield Trace("estimate", name, table)

    def fields(self, latest: Track) -> Iterator[Trace]:
        mean, sd = latest.mean[0], report_sd(self._plan, latest.variance[0])
        for bias in [bias for bias in self._biases if len(bias.mean) > 1][:_FIELDS]:
            at = self._plan.estimate_slices[bias.name]
            yield from field_traces(self._plan, bias.name, mean[at], sd[at], self._true[at])

    def clouds(self, states: Floats, root: Floats | None) -> Iterator[Trace]:
        """Draws from the prior and the posterior, which is members, or a mean and its `root`."""
        chosen = [number for number in self._numbers if number.term.block]
        # The state holds the coefficients of these standardised, and a report does not.
        chosen = [number for number in chosen if number.term not in self._plan.regressions][
            :_CLOUDS
        ]
        if len(chosen) < 2:  # they are plotted in pairs
            return
        columns = [term.block.start + part for _, term, part, _ in chosen if term.block]
        rng = np.random.default_rng(0)
        drawn = states[:_DRAWS, columns]
        if root is not None:
            drawn = drawn + rng.standard_normal((_DRAWS, len(root))) @ root[:, columns]
        priors = {term: term.mean + term.prior.sample(rng, _DRAWS) for _, term, _, _ in chosen}
        for (name, term, part, column), posterior in zip(chosen, drawn.T, strict=True):
            natural = term.natural if isinstance(term, ParameterTerm) else np.array
            cloud = {"prior": natural(priors[term][:, part]), "posterior": natural(posterior)}
            yield Trace("cloud", name, cloud | {"truth": self._true[[column]]})


def field_traces(plan: Plan, name: str, mean: Floats, sd: Floats, truth: Floats) -> list[Trace]:
    """Sketch a bias, or the state if `name` is empty: as maps if possible, or else as a line."""
    columns = {"mean": mean, "sd": sd, "truth": truth}
    if maps := map_traces(plan, name, columns):
        return maps
    rows = peaks(np.arange(len(mean)), [mean, truth], BINS // 2)
    line = {"x": rows} | {key: values[rows] for key, values in columns.items()}
    return [Trace("field" if name else "profile", name, line)]


def _numbers(plan: Plan, term: Term) -> list[_Number]:
    size, first = len(term.mean), plan.estimate_slices[term.name].start
    if size > FEW_NUMBERS:
        return []
    names = [term.name] if size == 1 else [f"{term.name}[{part}]" for part in range(size)]
    return [_Number(name, term, part, first + part) for part, name in enumerate(names)]
