"""Compiles formulas, with their tangents and adjoints, straight to machine code.

SymPy differentiates each kind of operation once, and the chain rule joins the results. So the code
grows in proportion to the formulas, and no text of the user's is ever part of it.
"""

import operator
from collections.abc import Callable
from functools import cache, lru_cache, reduce
from typing import Any

import sympy
from llvmlite import binding, ir

from da_engine.expressions import FUNCTIONS, Formulas, Node, Operation, Symbol
from da_engine.models.kernels import Kernels

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_ZERO = ir.Constant(_DOUBLE, 0.0)
_OPERANDS = sympy.symbols("a b", real=True)
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "neg": "fneg"}
_IN_SYMPY = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}

Value = Any
"""An LLVM value."""


@lru_cache(maxsize=64)
def compile_formulas(formulas: Formulas) -> Kernels:
    module = ir.Module()
    _Function(module, "value", pointers=3).value(formulas)
    _Function(module, "tangent", pointers=5).tangent(formulas)
    _Function(module, "adjoint", pointers=5).adjoint(formulas)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    value, tangent, adjoint = map(engine.get_function_address, ("value", "tangent", "adjoint"))
    return Kernels(value, tangent, adjoint, engine)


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
            terms = [self._chain(slope, self._push(child)) for child, slope in self._slopes(node)]
            return reduce(self._code.fadd, terms)
        if isinstance(node, Symbol) and node.source != "time":
            return self._code.load(self._at(self._rest[node.source == "parameter"], node.index))
        return _ZERO

    def _pull(self, node: Node, gradient: Value) -> None:
        """Pass a node's gradient down to the variables and parameters."""
        if isinstance(node, Operation):
            for child, slope in self._slopes(node):
                self._pull(child, self._chain(slope, gradient))
        elif isinstance(node, Symbol) and node.source != "time":
            total = self._at(self._rest[1 + (node.source == "parameter")], node.index)
            self._code.store(self._code.fadd(self._code.load(total), gradient), total)

    def _slopes(self, node: Operation) -> list[tuple[Node, Value]]:
        operands = dict(zip(_OPERANDS, map(self._evaluate, node.operands), strict=False))
        return [
            (child, self._translate(_derivative(node.name, len(operands), which), operands))
            for which, child in enumerate(node.operands)
            if not isinstance(child, float)
        ]

    def _chain(self, slope: Value, change: Value) -> Value:
        """slope * change, where a zero wins over the infinite slope of, say, sqrt at 0."""
        zeros = [self._code.fcmp_ordered("==", factor, _ZERO) for factor in (slope, change)]
        return self._code.select(self._code.or_(*zeros), _ZERO, self._code.fmul(slope, change))

    def _translate(self, expression: Any, operands: dict[Any, Value]) -> Value:
        if expression.is_number:
            return ir.Constant(_DOUBLE, float(expression))
        if expression.is_Symbol:
            return operands[expression]
        parts = [self._translate(part, operands) for part in expression.args]
        name = type(expression).__name__.lower()
        if name in ("add", "mul"):
            return reduce(getattr(self._code, _INSTRUCTIONS[name]), parts)
        if name in ("sign", "heaviside"):
            below, at_zero = (-1.0, 0.0) if name == "sign" else (0.0, 0.5)
            rest = self._choose("<", parts[0], _ZERO, _DOUBLE(below), _DOUBLE(at_zero))
            return self._choose(">", parts[0], _ZERO, _DOUBLE(1.0), rest)
        return self._apply(name, *parts)

    def _apply(self, name: str, *operands: Value) -> Value:
        if name in _INSTRUCTIONS:
            instruction: Callable[..., Value] = getattr(self._code, _INSTRUCTIONS[name])
            return instruction(*operands)
        if name in ("min", "max"):
            chosen = self._choose("<" if name == "min" else ">", *operands, *operands)
            # A NaN must reach the state, to be reported.
            spoilt = self._code.fcmp_unordered("uno", *operands)
            return self._code.select(spoilt, self._code.fadd(*operands), chosen)
        if name == "pow" and getattr(operands[1], "constant", None) in (2, 3, 4):
            return reduce(self._code.fmul, [operands[0]] * int(operands[1].constant))
        in_libm = "fabs" if name == "abs" else name
        module = self._code.module
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
        return self._code.call(
            module.globals.get(in_libm) or ir.Function(module, kind, in_libm), operands
        )

    def _choose(self, comparison: str, *values: Value) -> Value:
        left, right, if_so, if_not = values
        return self._code.select(self._code.fcmp_ordered(comparison, left, right), if_so, if_not)

    def _at(self, pointer: Value, index: int) -> Value:
        return self._code.gep(pointer, [ir.Constant(_INTEGER, index)])
