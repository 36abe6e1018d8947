"""The numbers of an OpenQASM 3 program: its constants, variables, expressions and types."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from openqasm3 import ast, dumps

_WIDEST_INTEGER = 64  # bits
_FLOATS: dict[int, Callable[..., Any]] = {16: np.float16, 32: np.float32, 64: np.float64}


class _Angle(float):
    """A value of the type `angle`, whose arithmetic wraps around and rounds."""


Number: TypeAlias = int | float
Values: TypeAlias = Mapping[str, Number | None]  # None for a name whose value is not known

CONSTANTS: Values = {
    **dict.fromkeys(("pi", "π"), math.pi),
    **dict.fromkeys(("tau", "τ"), math.tau),
    **dict.fromkeys(("euler", "ℇ"), math.e),
}


def _power(base: Number, exponent: Number) -> Number:
    value = math.pow(base, exponent)  # it overflows before a huge integer is built
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if is_whole else value


def _quotient(top: int, bottom: int) -> int:
    """Of two integers, rounded towards 0."""
    size = abs(top) // abs(bottom)
    return size if (top < 0) == (bottom < 0) else -size


def _remainder(top: Number, bottom: Number) -> Number:
    if top < 0 or bottom < 0:
        raise ValueError("the remainder of a negative number differs between compilers; avoid it")
    return top % bottom


_FUNCTIONS: dict[str, Callable[..., Number]] = {
    "arccos": math.acos,
    "arcsin": math.asin,
    "arctan": math.atan,
    "ceiling": lambda x: float(math.ceil(x)),
    "cos": math.cos,
    "exp": math.exp,
    "floor": lambda x: float(math.floor(x)),
    "log": lambda x: math.log(x),
    "mod": _remainder,
    "pow": _power,
    "sin": math.sin,
    "sqrt": math.sqrt,
    "tan": math.tan,
}
_OPERATORS: dict[str, Callable[..., Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": _remainder,
    "**": _power,
}


def _checked(name: str, function: Callable[..., Number], *numbers: Number) -> Number:
    try:
        value = function(*numbers)
        if not math.isfinite(value):
            raise OverflowError("it is too large")
    except (ArithmeticError, TypeError, ValueError) as error:
        shown = " and ".join(str(x)[:30] for x in numbers)
        raise ValueError(f"{name} has no value for {shown}: {error}") from None
    return value


def _require_no_angle(*numbers: Number) -> None:
    if any(isinstance(x, _Angle) for x in numbers):
        raise ValueError("arithmetic on the type angle is not supported; declare a float instead")


class Calculator:
    """Evaluates expressions. `lossy_division` tells of the first integers that left a remainder."""

    def __init__(self) -> None:
        self.lossy_division = ""
        self.rounded_up = False  # whether a negative quotient was

    def value(self, node: Any, values: Values) -> Number:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return _checked("a number", operator.pos, node.value)
            case ast.Identifier() if node.name not in values:
                raise ValueError(
                    f"{node.name} is not a number here; declare it first, and as const if a gate "
                    "uses it"
                )
            case ast.Identifier():
                if (value := values[node.name]) is None:
                    raise ValueError(f"{node.name} has no known value; give it a number")
                return value
            case ast.UnaryExpression() if node.op.name == "-":
                return self.combined("*", -1, self.value(node.expression, values))
            case ast.BinaryExpression():
                left = self.value(node.lhs, values)
                return self.combined(node.op.name, left, self.value(node.rhs, values))
            case ast.FunctionCall() if node.name.name in _FUNCTIONS:
                arguments = [self.value(x, values) for x in node.arguments]
                return _checked(node.name.name, _FUNCTIONS[node.name.name], *arguments)
            case ast.Cast():
                return self.converted(self.value(node.argument, values), node.type, values)
        raise ValueError(f"{dumps(node)[:60]} is not supported; write it as a real number")

    def combined(self, symbol: str, left: Number, right: Number) -> Number:
        if symbol not in _OPERATORS:
            advice = "a power is written **" if symbol == "^" else "write its result as a number"
            raise ValueError(f"the operator {symbol} is not supported; {advice}")
        _require_no_angle(left, right)
        if symbol != "/" or not isinstance(left, int) or not isinstance(right, int):
            return _checked(symbol, _OPERATORS[symbol], left, right)
        quotient = _checked(symbol, _quotient, left, right)
        self.rounded_up |= quotient != left // right
        if quotient * right != left and not self.lossy_division:
            self.lossy_division = (
                f"{left}/{right} is {quotient}, since OpenQASM 3 divides integers without a "
                f"fraction; write {left}.0/{right} if you mean {left / right:g}"
            )
        return quotient

    def integer(self, node: Any, values: Values, least: int | None = None) -> int:
        value = self.value(node, values)
        if not isinstance(value, int) or (least is not None and value < least):
            bound = "" if least is None else f" of {least} or more"
            raise ValueError(f"{dumps(node)[:60]} must be an integer{bound}, got {value}")
        return value

    def converted(self, value: Number, kind: Any, values: Values) -> Number:
        """The value that a variable of this type holds."""
        size = getattr(kind, "size", None)
        bits = None if size is None else self.integer(size, values, 1)
        if isinstance(kind, ast.BoolType):
            return int(bool(value))
        if isinstance(kind, ast.FloatType) and (bits or 64) in _FLOATS:
            with np.errstate(over="ignore"):
                return _checked(dumps(kind), float, _FLOATS[bits or 64](value).item())
        if isinstance(kind, ast.AngleType):
            levels = 2 ** min(bits or _WIDEST_INTEGER, _WIDEST_INTEGER)
            level = round(value % math.tau / math.tau * levels) % levels
            return _Angle(math.tau * level / levels)
        if isinstance(kind, ast.IntType | ast.UintType):
            _require_no_angle(value)
            count = 2 ** min(bits or _WIDEST_INTEGER, _WIDEST_INTEGER)
            least = -count // 2 if isinstance(kind, ast.IntType) else 0
            if not least <= int(value) < least + count:
                raise ValueError(f"{value} does not fit in {dumps(kind)}; use a wider type")
            return int(value)
        raise ValueError(f"the type {dumps(kind)} is not supported as a number; use float or int")
