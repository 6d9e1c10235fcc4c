"""A bias that is a polynomial in each variable and its neighbours."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.sparse import csr_array

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.core.variables import Variables
from da_engine.geometry.layout import Layout
from da_engine.geometry.space import Ring
from da_engine.plan.frames import Frame
from da_engine.plan.learned import LearnedTerm, common_fields
from da_engine.spec.learned import Polynomial
from da_engine.spec.unknowns import Bias

MAX_MONOMIALS = 200
_MAX_REBASING = 20_000_000
"""Numbers in the matrices that change the frame."""
_MOST_SPELT_OUT = 3
"""With more variables, a shared polynomial is written once, for x[i]."""


@dataclass(frozen=True, eq=False)
class PolynomialTerm(LearnedTerm):
    """One group of coefficients, or one for each variable."""

    reach: int
    """The neighbours on each side."""
    wraps: bool
    """Whether the variables form a ring. On a line, the last one stands in for those beyond it."""
    monomials: list[tuple[int, ...]]
    """The factors of each, as offsets from the variable. Without its last, it is an earlier one."""

    @property
    def is_watched(self) -> bool:
        return self.block is not None

    @cached_property
    def numbers(self) -> dict[tuple[int, ...], int]:
        return {monomial: number for number, monomial in enumerate(self.monomials)}

    def neighbour(self, offset: int, count: int | None = None) -> Ints:
        """The argument that stands so far from each group's own; or from each of `count`."""
        count = count or self.groups
        moved = np.arange(count) + offset
        return moved % count if self.wraps else np.clip(moved, 0, count - 1)

    def for_groups(self, of_arguments: Mask) -> Mask:
        offsets = range(-self.reach, self.reach + 1)
        return np.asarray(np.any([of_arguments[self.neighbour(k)] for k in offsets], axis=0))

    def substitution(self, shift: Floats, factor: Floats) -> Floats:
        S = np.zeros((self.groups, len(self.monomials), len(self.monomials)))
        S[:, 0, 0] = 1
        for row, (*rest, last) in enumerate(self.monomials[1:], 1):
            at, earlier = self.neighbour(last), S[:, self.numbers[tuple(rest)]]
            lower = [one for one in self.monomials if len(one) <= len(rest)]
            raised = [self.numbers[tuple(sorted((*one, last)))] for one in lower]
            S[:, row] = shift[at, None] * earlier
            S[:, row, raised] += factor[at, None] * earlier[:, : len(lower)]
        return S

    def patterns_at(self, x: Floats, known: Floats, time: float, frame: Frame) -> csr_array:
        u, n, size = (x - frame.centre) / frame.scale, len(x), len(self.mean)
        values = np.ones((n, len(self.monomials)))
        for column, (*rest, last) in enumerate(self.monomials[1:], 1):
            values[:, column] = values[:, self.numbers[tuple(rest)]] * u[self.neighbour(last, n)]
        entries = np.arange(values.size)
        places = entries % size, entries // len(self.monomials)
        return csr_array((values.ravel(), places), shape=(size, n))

    def summands(self, variables: Variables) -> dict[str, list[tuple[int, str]]]:
        if self.groups < len(variables) > _MOST_SPELT_OUT:
            return {"x[i]": self.summands_of(None, variables)}
        return {name: self.summands_of(index, variables) for index, name in enumerate(variables)}

    def summands_of(self, index: int | None, variables: Variables) -> list[tuple[int, str]]:
        """Those of one variable; or of any, x[i], if `index` is None."""

        def name(offset: int) -> str:
            if index is None:
                return f"x[i{offset:+}]" if offset else "x[i]"
            at, count = index + offset, len(variables)
            return variables.name(at % count if self.wraps else min(max(at, 0), count - 1))

        def product(monomial: tuple[int, ...]) -> str:
            powers = Counter(map(name, monomial))
            return "*".join(f"{base}**{k}" if k > 1 else base for base, k in powers.items()) or "1"

        first = (index or 0) % self.groups * len(self.monomials)
        return list(enumerate(map(product, self.monomials), first))


def polynomial_term(spec: Bias, shape: Polynomial, column: int, layout: Layout) -> PolynomialTerm:
    """Size and check a polynomial. `column` is the first free one of the augmented state."""
    n, reach = layout.size, shape.neighbours
    if reach:
        _check_neighbours(reach, layout)
    if (count := comb(2 * reach + 1 + shape.degree, shape.degree)) > MAX_MONOMIALS:
        raise InputError(
            "shape.degree",
            f"gives {count:,} coefficients with these neighbours, and {MAX_MONOMIALS} is the "
            "most; lower either",
        )
    groups = 1 if shape.shared else n
    if groups * count**2 > _MAX_REBASING:
        raise InputError("shape.shared", f"must be true for {n:,} variables of this degree")
    anchors = np.full(count, -1) if shape.shared else np.arange(n).repeat(count)
    return PolynomialTerm(
        **common_fields(spec, column, layout, anchors, groups, finds_centre=True),
        varies_in_time=False,
        reach=reach,
        wraps=isinstance(layout.space, Ring),
        monomials=[
            monomial
            for degree in range(shape.degree + 1)
            for monomial in combinations_with_replacement(range(-reach, reach + 1), degree)
        ],
    )


def _check_neighbours(reach: int, layout: Layout) -> None:
    places = layout.positions[:, :-1]
    gaps = np.diff(places, axis=0)
    if len(layout.fields) > 1 or places.shape[1] != 1 or not ((gaps > 0).all() or (gaps < 0).all()):
        raise InputError(
            "shape.neighbours",
            "needs variables that stand in order on one line or ring; give the model such a grid, "
            "or name the neighbours in the shape expressions",
        )
    if 2 * reach >= layout.size:
        most = (layout.size - 1) // 2
        raise InputError("shape.neighbours", f"may be at most {most} for {layout.size} variables")
