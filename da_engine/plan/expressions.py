"""A bias that is a weighted sum of the user's formulas."""

import math
import operator
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.core.expressions import FUNCTIONS, Formulas, Node, Operation, Symbol, indices_in
from da_engine.core.variables import Variables
from da_engine.geometry.layout import Layout
from da_engine.plan.frames import Frame
from da_engine.plan.learned import LearnedTerm, common_fields
from da_engine.spec.learned import Expressions
from da_engine.spec.unknowns import Bias

MAX_EXPRESSIONS = 2000


@dataclass(frozen=True, eq=False)
class ExpressionsTerm(LearnedTerm):
    """Each expression is a group of one coefficient. Its centre never changes."""

    formulas: Formulas
    texts: list[str]
    corrected: Ints
    """The variable to which each is added."""

    def substitution(self, shift: Floats, factor: Floats) -> Floats:
        return factor[:, None, None]

    def to_own_units(self, frame: Frame) -> Floats:
        return 1 / frame.scale[:, None, None]

    def values(self, numbers: Iterable[int], x: Floats, known: Floats, time: float) -> Floats:
        """Some of the expressions at the state x, given the parameters and inputs."""
        sources = {"variable": x, "parameter": known, "time": np.array([time])}
        return np.array([_value(self.formulas.trees[number], sources) for number in numbers])

    def patterns_at(self, x: Floats, known: Floats, time: float, frame: Frame) -> csr_array:
        values = self.values(range(self.groups), x, known, time)
        places = np.arange(self.groups), self.corrected
        return csr_array(((values - frame.centre) / frame.scale, places), (self.groups, len(x)))

    def summands(self, variables: Variables) -> dict[str, list[tuple[int, str]]]:
        summands: dict[str, list[tuple[int, str]]] = {}
        for number, text in enumerate(self.texts):
            if centre := float(self.stated.centre[number]):
                text += f" {'-' if centre > 0 else '+'} {abs(centre)!r}"
            factor = f"({text})" if re.search(r"[-+]", text) else text
            name = variables.name(self.corrected[number])
            summands.setdefault(name, []).append((number, factor))
        return summands


def expressions_term(
    spec: Bias,
    shape: Expressions,
    column: int,
    layout: Layout,
    variables: Variables,
    known: tuple[Sequence[str], Sequence[str], Collection[str]],
    let: Mapping[str, Node],
) -> ExpressionsTerm:
    """Size and check a sum. `known` names the parameters, the inputs, and what is estimated."""
    parameters, inputs, estimated = known
    texts, corrected = dict[str, str](), list[int]()
    for name, formulas in shape.expressions.items():
        corrected += [variables.index(name, f"shape.expressions.{name}")] * len(formulas)
        if len(corrected) > MAX_EXPRESSIONS:
            raise InputError("shape.expressions", f"may hold at most {MAX_EXPRESSIONS:,} formulas")
        texts |= {f"shape.expressions.{name}.{k}": text for k, text in enumerate(formulas)}
    names = [*parameters, *inputs]
    parsed, met = Formulas.parse(texts, variables, names, let), set[tuple[int, Node]]()
    read: set[str] = set()
    for field, variable, tree in zip(texts, corrected, parsed.trees, strict=True):
        if tree == 0 or (variable, tree) in met:
            raise InputError(field, "adds nothing: it is zero, or repeats another; remove it")
        met.add((variable, tree))
        read |= {names[slot] for slot in indices_in(tree, "parameter")}
        if unknown := read.intersection(estimated):
            raise InputError(
                field,
                f"reads {min(unknown)!r}, which is estimated; write a number in its place, or "
                "move the term into the model",
            )
    targets = np.array(corrected)
    return ExpressionsTerm(
        **common_fields(spec, column, layout, targets, len(targets), finds_centre=False),
        formulas=parsed,
        texts=[" ".join(text.split()) for text in texts.values()],
        corrected=targets,
        varies_in_time=bool(read.intersection(inputs)) or any(map(_reads_time, parsed.trees)),
    )


def _reads_time(node: Node) -> bool:
    if isinstance(node, Operation):
        return any(map(_reads_time, node.operands))
    return node == Symbol("time")


def _value(node: Node, sources: dict[str, Floats]) -> float:
    """Evaluate a formula without compiling it. NaN where it has no value."""
    if isinstance(node, Symbol):
        return float(sources[node.source][node.index])
    if not isinstance(node, Operation):
        return node
    function = math.pow if node.name == "pow" else FUNCTIONS.get(node.name)
    operands = [_value(operand, sources) for operand in node.operands]
    try:
        return float((function or getattr(operator, node.name))(*operands))
    except (ArithmeticError, ValueError):
        return math.nan
