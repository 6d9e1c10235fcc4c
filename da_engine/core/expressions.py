"""Users' formulas, parsed into trees of known operations. Their text is never run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Literal, NoReturn

from da_engine.core.errors import InputError, unknown_name

MAX_LENGTH = 4000
MAX_TOTAL_LENGTH = 40_000
"""Of formulas that are compiled together, which takes some ten seconds at this length."""
MAX_DEPTH = 100
MAX_EXPONENT = 100

FUNCTIONS: dict[str, Callable[..., float]] = {
    **{
        name: getattr(math, name)
        for name in "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh".split()  # noqa: SIM905
    },
    "atan2": math.atan2,
    "abs": abs,
    "min": min,
    "max": max,
}
_BINARY = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_TOO_DEEP = (
    f"the formula is nested more than {MAX_DEPTH} deep; each operator in a row counts, so group a "
    "long sum in brackets"
)
_TOO_LARGE = f"with `let` written out, the formulas have over {MAX_TOTAL_LENGTH:,} operations"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])"
    r"|(?P<name>[^\W\d]\w*)|(?P<space>\s)|(?P<symbol>[-+*/(),])"
)


Source = Literal["variable", "parameter", "time"]


@dataclass(frozen=True)
class Symbol:
    source: Source
    index: int = 0


@dataclass(frozen=True)
class Operation:
    name: str
    operands: tuple["Node", ...]

    @cached_property
    def size(self) -> int:
        """The number of its operations, counting an intermediate each time that it is used."""
        return 1 + sum(getattr(operand, "size", 0) for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max(getattr(operand, "depth", 0) for operand in self.operands)


Node = float | Symbol | Operation


@dataclass(frozen=True)
class Formulas:
    """Some functions of the variables, the parameters and the time."""

    trees: tuple[Node, ...]

    def __post_init__(self) -> None:
        if sum(getattr(tree, "size", 0) for tree in self.trees) > MAX_TOTAL_LENGTH:
            raise InputError("", _TOO_LARGE)

    @classmethod
    def parse(
        cls,
        texts: Mapping[str, str],
        variables: Mapping[str, int],
        parameters: Sequence[str],
        let: Mapping[str, Node] | None = None,
    ) -> "Formulas":
        """Parse `texts`, keyed by the field to blame. Users' names hide the built-in `t`, `pi`."""
        check_total_length(texts)
        names: dict[str, Node] = {"t": Symbol("time"), "pi": math.pi}
        names |= {name: Symbol("parameter", index) for index, name in enumerate(parameters)}
        names |= let or {}
        return cls(
            tuple(_Parser(field, text, variables, names).tree() for field, text in texts.items())
        )

    def reads_parameter(self, slot: int) -> bool:
        return any(slot in indices_in(tree, "parameter") for tree in self.trees)


def parse_intermediates(
    texts: Mapping[str, str], variables: Mapping[str, int], parameters: Sequence[str]
) -> dict[str, Node]:
    """Parse the formulas of `let`, each of which may use those before it."""
    check_total_length({f"let.{name}": text for name, text in texts.items()})
    let: dict[str, Node] = {}
    for name, text in texts.items():
        (let[name],) = Formulas.parse({f"let.{name}": text}, variables, parameters, let).trees
    return let


def check_total_length(texts: Mapping[str, str]) -> None:
    total = 0
    for field, text in texts.items():
        if len(text) > MAX_LENGTH:
            raise InputError(field, f"is longer than {MAX_LENGTH:,} characters")
        if (total := total + len(text)) > MAX_TOTAL_LENGTH:
            raise InputError(field, f"takes the formulas past {MAX_TOTAL_LENGTH:,} characters")


def indices_in(node: Node, source: Source) -> Iterator[int]:
    """The indices of the variables, or of the parameters, that a formula reads."""
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from indices_in(operand, source)
    elif isinstance(node, Symbol) and node.source == source:
        yield node.index


@dataclass
class _Parser:
    field: str
    text: str
    variables: Mapping[str, int]
    """Only looked up, never copied: there may be millions."""
    names: Mapping[str, Node]

    def tree(self) -> Node:
        masked = self._masked()
        self.indent = len(masked) - len(masked.lstrip())
        try:
            body = ast.parse(masked.lstrip(), mode="eval").body
        except SyntaxError as error:
            position = self.indent + error.offset - 1 if error.offset else len(masked)
            if "nested" in error.msg:
                self._fail(position, _TOO_DEEP)
            self._fail(position, "this is not a formula; check its operators and brackets")
        except (RecursionError, MemoryError):
            self._fail(0, _TOO_DEEP)
        return self._node(body, depth=0)

    def _masked(self) -> str:
        """The text with names and numbers blanked, so `lambda` is a name and offsets are exact."""
        self.tokens: dict[int, re.Match[str]] = {}
        masked = ""
        while (position := len(masked)) < len(self.text):
            token = _TOKEN.match(self.text, position)
            if token is None:
                character = self.text[position]
                hint = "; write a power as **" if character == "^" else ""
                if character.isdigit():
                    hint = "; a number needs an operator after it, as in 2 * x"
                self._fail(position, f"{character!r} cannot stand here{hint}")
            self.tokens[position] = token
            masked += token["symbol"] or (" " if token["space"] else "_" * len(token[0]))
        return masked

    def _node(self, node: ast.expr, depth: int) -> Node:
        position = self.indent + node.col_offset
        if depth > MAX_DEPTH:
            self._fail(position, _TOO_DEEP)
        match node:
            case ast.Name():
                return self._leaf(position)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._node(operand, depth + 1)
            case ast.UnaryOp(ast.USub(), operand):
                name, children = "neg", [operand]
            case ast.BinOp(left, op, right) if type(op) in _BINARY:
                name, children = _BINARY[type(op)], [left, right]
            case ast.Call(ast.Name() as function, children, []):
                token = self.tokens[self.indent + function.col_offset]
                if (name := token[0]) not in FUNCTIONS:
                    if token["number"] or name in self.variables or name in self.names:
                        self._fail(position, f"{name[:80]} is no function; multiply with *")
                    self._fail(position, unknown_name("function", name, FUNCTIONS))
                if len(children) != (wanted := 2 if name in ("min", "max", "atan2") else 1):
                    self._fail(position, f"{name} takes {wanted} argument(s)")
            case _:
                self._fail(position, "only + - * / **, brackets and functions are allowed")
        return self._apply(name, [self._node(child, depth + 1) for child in children], position)

    def _leaf(self, position: int) -> Node:
        token = self.tokens[position]
        if token["number"]:
            if math.isinf(number := float(token[0])):
                self._fail(position, "this number is too large")
            return number
        if (name := token[0]) in self.variables:
            return Symbol("variable", self.variables[name])
        if name not in self.names:
            if name in FUNCTIONS:
                self._fail(position, f"{name} is a function; give it an argument in brackets")
            known = [*self.names, *islice(self.variables, 2000)]
            self._fail(position, unknown_name("name", name, known))
        return self.names[name]

    def _apply(self, name: str, operands: list[Node], position: int) -> Node:
        last = operands[-1]
        if name == "pow" and isinstance(last, float) and abs(last) > MAX_EXPONENT:
            self._fail(position, f"an exponent may be at most {MAX_EXPONENT} in size")
        if name == "truediv" and last == 0:
            self._fail(position, "this divides by zero")
        if not all(isinstance(operand, float) for operand in operands):
            operation = Operation(name, tuple(operands))
            if operation.size > MAX_TOTAL_LENGTH or operation.depth > MAX_DEPTH + 1:
                self._fail(position, _TOO_DEEP if operation.depth > MAX_DEPTH else _TOO_LARGE)
            return operation
        try:
            value = (FUNCTIONS.get(name) or getattr(operator, name))(*operands)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not isinstance(value, float) or not math.isfinite(value):
            self._fail(position, "this is not a finite real number")
        return value

    def _fail(self, position: int, reason: str) -> NoReturn:
        position = min(position, len(self.text))
        raise InputError(self.field, f"at position {position + 1}: {reason}") from None
