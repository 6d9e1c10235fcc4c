"""Compiles formulas, with their tangents and adjoints, straight to machine code.

SymPy differentiates each kind of operation once, and the chain rule joins the results. So the code
grows in proportion to the formulas, and no text of the user's is ever part of it.
"""

import operator
from collections.abc import Callable
from functools import cache, lru_cache, partial, reduce
from typing import Any

import sympy
from llvmlite import binding, ir

from da_engine.core.expressions import FUNCTIONS, Formulas, Node, Operation, Symbol
from da_engine.models.kernels import Kernels

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_ZERO = ir.Constant(_DOUBLE, 0.0)
_OPERANDS = sympy.symbols("a b", real=True)
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "neg": "fneg"}
_IN_SYMPY = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}
_MOST_OPTIMISED = 3000
"""Instructions in a module. LLVM's optimiser takes a time that grows with their square."""
_LONGEST_BLOCK = 50
"""Instructions in a basic block, for the same reason: it holds there even without the optimiser."""

Value = Any
"""An LLVM value."""


@lru_cache(maxsize=64)
def compile_formulas(formulas: Formulas) -> Kernels:
    module = ir.Module()
    _define_helpers(module)
    _Function(module, "value", pointers=3).value(formulas)
    _Function(module, "tangent", pointers=5).tangent(formulas)
    _Function(module, "adjoint", pointers=5).adjoint(formulas)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    size = sum(len(block.instructions) for code in module.functions for block in code.blocks)
    target = binding.Target.from_default_triple()
    machine = target.create_target_machine(opt=int(size <= _MOST_OPTIMISED), jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    value, tangent, adjoint = map(engine.get_function_address, ("value", "tangent", "adjoint"))
    return Kernels(value, tangent, adjoint, engine)


def _define_helpers(module: Any) -> None:
    """Define each operation that chooses as a function: many choices in one compile slowly."""

    def define(name: str, arity: int) -> tuple[Any, Any]:
        function = ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE] * arity), name)
        function.linkage = "internal"
        return ir.IRBuilder(function.append_basic_block()), function.args

    # A product in which zero wins over infinity, such as the slope of sqrt at 0.
    code, (a, b) = define("times", 2)
    vanishes = code.or_(code.fcmp_ordered("==", a, _ZERO), code.fcmp_ordered("==", b, _ZERO))
    code.ret(code.select(vanishes, _ZERO, code.fmul(a, b)))
    for name, comparison in ("min", "<"), ("max", ">"):
        code, (a, b) = define(name, 2)
        chosen = code.select(code.fcmp_ordered(comparison, a, b), a, b)
        # A NaN must reach the state, to be reported.
        code.ret(code.select(code.fcmp_unordered("uno", a, b), code.fadd(a, b), chosen))
    for name, below, at_zero in ("sign", -1.0, 0.0), ("heaviside", 0.0, 0.5):
        code, (a,) = define(name, 1)
        rest = code.select(code.fcmp_ordered("<", a, _ZERO), _DOUBLE(below), _DOUBLE(at_zero))
        code.ret(code.select(code.fcmp_ordered(">", a, _ZERO), _DOUBLE(1.0), rest))


@cache
def _derivative(name: str, arity: int, operand: int) -> Any:
    operands = _OPERANDS[:arity]
    if name == "log10":
        expression = sympy.log(*operands, 10)
    else:
        home = sympy if name in FUNCTIONS else operator
        expression = (_IN_SYMPY.get(name) or getattr(home, name))(*operands)
    # Without powsimp, the slope of a**b is b a**b / a, which is 0/0 at a = 0.
    return sympy.powsimp(expression.diff(operands[operand]))


class _Function:
    """Writes one kernel; `kernels.py` gives the signatures."""

    def __init__(self, module: Any, name: str, pointers: int) -> None:
        kind = ir.FunctionType(
            ir.VoidType(), [_INTEGER, _DOUBLE, *[_DOUBLE.as_pointer()] * pointers]
        )
        function = ir.Function(module, kind, name)
        _, self._time, x, p, *self._rest = function.args
        self._inputs = {"variable": x, "parameter": p}
        self._code = ir.IRBuilder(function.append_basic_block())
        self._values: dict[int, Value] = {}

    def value(self, formulas: Formulas) -> None:
        for row, tree in enumerate(formulas.trees):
            self._code.store(self._evaluate(tree), self._at(self._rest[0], row))
        self._code.ret_void()

    def tangent(self, formulas: Formulas) -> None:
        for row, tree in enumerate(formulas.trees):
            self._code.store(self._push(tree), self._at(self._rest[2], row))
        self._code.ret_void()

    def adjoint(self, formulas: Formulas) -> None:
        for row, tree in enumerate(formulas.trees):
            self._pull(tree, self._code.load(self._at(self._rest[0], row)))
        self._code.ret_void()

    def _evaluate(self, node: Node) -> Value:
        if isinstance(node, Symbol):
            if node.source == "time":
                return self._time
            return self._code.load(self._at(self._inputs[node.source], node.index))
        if not isinstance(node, Operation):
            return ir.Constant(_DOUBLE, node)
        if id(node) not in self._values:
            self._values[id(node)] = self._apply(node.name, *map(self._evaluate, node.operands))
        return self._values[id(node)]

    def _push(self, node: Node) -> Value:
        """The change of a node, given those of the variables and parameters."""
        if isinstance(node, Operation):
            terms = [self._times(slope, self._push(child)) for child, slope in self._slopes(node)]
            return reduce(partial(self._apply, "add"), terms)
        if isinstance(node, Symbol) and node.source != "time":
            return self._code.load(self._at(self._rest[node.source == "parameter"], node.index))
        return _ZERO

    def _pull(self, node: Node, gradient: Value) -> None:
        """Pass a node's gradient down to the variables and parameters."""
        if isinstance(node, Operation):
            for child, slope in self._slopes(node):
                self._pull(child, self._times(slope, gradient))
        elif isinstance(node, Symbol) and node.source != "time":
            total = self._at(self._rest[1 + (node.source == "parameter")], node.index)
            self._code.store(self._apply("add", self._code.load(total), gradient), total)

    def _slopes(self, node: Operation) -> list[tuple[Node, Value]]:
        operands = dict(zip(_OPERANDS, map(self._evaluate, node.operands), strict=False))
        return [
            (child, self._translate(_derivative(node.name, len(operands), which), operands))
            for which, child in enumerate(node.operands)
            if not isinstance(child, float)
        ]

    def _times(self, slope: Value, change: Value) -> Value:
        if constant := getattr(slope, "constant", None):
            return change if constant == 1 else self._apply("mul", slope, change)
        return self._apply("times", slope, change)

    def _translate(self, expression: Any, operands: dict[Any, Value]) -> Value:
        if expression.is_number:
            return ir.Constant(_DOUBLE, float(expression))
        if expression.is_Symbol:
            return operands[expression]
        parts = [self._translate(part, operands) for part in expression.args]
        name = type(expression).__name__.lower()
        if name in ("add", "mul"):
            return reduce(self._code.fadd if name == "add" else self._times, parts)
        # SymPy's Heaviside carries its value at zero as a second argument.
        return self._apply(name, *parts[: 1 if name == "heaviside" else None])

    def _apply(self, name: str, *operands: Value) -> Value:
        if len(self._code.block.instructions) > _LONGEST_BLOCK:
            self._code.branch(block := self._code.append_basic_block())
            self._code.position_at_end(block)
        if name in _INSTRUCTIONS:
            instruction: Callable[..., Value] = getattr(self._code, _INSTRUCTIONS[name])
            return instruction(*operands)
        if name == "pow" and getattr(operands[1], "constant", None) in (2, 3, 4):
            return reduce(self._code.fmul, [operands[0]] * int(operands[1].constant))
        # What is not one of our helpers is in the C library.
        name = "fabs" if name == "abs" else name
        module = self._code.module
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
        return self._code.call(
            module.globals.get(name) or ir.Function(module, kind, name), operands
        )

    def _at(self, pointer: Value, index: int) -> Value:
        return self._code.gep(pointer, [ir.Constant(_INTEGER, index)])
