"""The sketch of each learned term: a trace of the kind `curve` for each variable that it corrects.

Its columns are x, mean, sd and truth along one variable, which are empty if the term reads none;
and the words `along`, `equation` and `remark`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.expressions import indices_in
from da_engine.plan import Plan
from da_engine.plan.expressions import ExpressionsTerm
from da_engine.plan.frames import Seen
from da_engine.plan.learned import LearnedTerm
from da_engine.plan.polynomial import PolynomialTerm
from da_engine.results.equations import written
from da_engine.results.outcomes import Track
from da_engine.results.sketches import Trace

MOST_CURVES = 6
_POINTS, _DIGITS = 41, 4
_LEFT_SIDES = {
    "tendency": "d({})/dt +=",
    "state": "after each step, {} +=",
    "output": "output {} +=",
}


@dataclass(frozen=True)
class _Cut:
    """One variable's sum, along a line of states."""

    variable: str
    summands: list[tuple[int, str]]
    along: str
    x: Floats
    design: Floats
    """(points, summands) what each coefficient multiplies."""
    remark: str


@dataclass(frozen=True)
class CurveSketcher:
    """Sketches the curves as they stand at the last of some analyses."""

    plan: Plan
    analyses: Track
    context: tuple[Floats, float]
    """The parameters and inputs (m,) at that analysis, and its time."""
    seen: Mapping[str, Seen]
    earlier: Sequence[Trace]
    """The curves as they stood before these analyses. The new ones span at least as much."""

    def traces(self, mean: Floats, spread: Floats, true: Floats | None = None) -> list[Trace]:
        """From a report's mean and truth (q,), and the `spread` of all but its variables."""
        true = np.full(len(mean), np.nan) if true is None else true
        terms = [term for term in self.plan.learned if term.block]
        each = (self._of_term(term, mean, spread, true) for term in terms)
        share = max(MOST_CURVES // max(len(terms), 1), 1)
        return list(islice(chain.from_iterable(islice(one, share) for one in each), MOST_CURVES))

    def _of_term(
        self, term: LearnedTerm, mean: Floats, spread: Floats, true: Floats
    ) -> Iterator[Trace]:
        at = self.plan.estimate_slices[term.name]
        for cut in self._powers(term) if isinstance(term, PolynomialTerm) else self._sums(term):
            columns = at.start + np.array([number for number, _ in cut.summands])
            curve = cut.design @ mean[columns]
            rows = spread[:, columns - self.plan.n] @ cut.design.T
            sd = np.linalg.norm(rows, axis=0) if len(rows) else np.nan
            right = written(cut.summands, mean[at].tolist(), _digits(cut.design * mean[columns]))
            words = {
                "along": cut.along,
                "equation": f"{_LEFT_SIDES[term.spec.enters].format(cut.variable)} {right}",
                "remark": cut.remark,
            }
            numbers = {"x": cut.x, "mean": curve, "sd": sd + 0 * curve}
            numbers["truth"] = cut.design @ true[columns]
            table = numbers | {key: np.array(text) for key, text in words.items()}
            yield Trace("curve", f"{term.name} on {cut.variable}", table)

    def _powers(self, term: PolynomialTerm) -> Iterator[_Cut]:
        seen, names = self.seen[term.name], self.plan.variables
        remark = "Its neighbours are at their means." if term.reach else ""
        for group in range(term.groups):
            is_shared = term.groups < len(names)
            variable = "x[i]" if is_shared else names.name(group)
            x = np.linspace(seen.low[group], seen.high[group], _POINTS)
            offsets = range(-term.reach, term.reach + 1)
            near = {k: seen.mean[term.neighbour(k)[group]] + 0 * x if k else x for k in offsets}
            design = [np.prod([x**0, *(near[k] for k in one)], axis=0) for one in term.monomials]
            summands = term.summands_of(None if is_shared else group, names)
            yield _Cut(variable, summands, variable, x, np.transpose(design), remark)

    def _sums(self, term: LearnedTerm) -> Iterator[_Cut]:
        assert isinstance(term, ExpressionsTerm)
        names, state = self.plan.variables, self.analyses.mean[-1, : self.plan.n]
        for variable, summands in term.summands(names).items():
            numbers = [number for number, _ in summands]
            trees = [term.formulas.trees[number] for number in numbers]
            read = Counter(chain.from_iterable(indices_in(tree, "variable") for tree in trees))
            if not read:
                yield _Cut(variable, summands, "", np.empty(0), np.empty((0, len(trees))), "")
                continue
            along = read.most_common(1)[0][0]
            x, point, design = self._span(f"{term.name} on {variable}", along), state.copy(), []
            for point[along] in x:
                design.append(term.values(numbers, point, *self.context))
            is_alone = len(read) == 1 and not term.varies_in_time
            remark = "" if is_alone else "All else is as at the latest analysis."
            centred = np.array(design) - term.stated.centre[numbers]
            yield _Cut(variable, summands, names.name(along), x, centred, remark)

    def _span(self, name: str, variable: int) -> Floats:
        known = [trace.columns["x"] for trace in self.earlier if trace.name == name]
        values = np.concatenate([self.analyses.mean[:, variable], *known])
        return np.linspace(values.min(), values.max(), _POINTS)


def _digits(parts: Floats) -> int:
    """Enough to give the curve to `_DIGITS`, though its parts (points, summands) may cancel."""
    whole, largest = (
        np.nan_to_num(abs(each)).max(initial=0) for each in (parts.sum(axis=1), parts)
    )
    return min(_DIGITS + int(np.log10(max(largest / whole, 1))), 17) if whole else _DIGITS
