"""The resolver `${eval:...}`. It parses arithmetic and walks it, and never runs code.

Decimals are exact, so 3 * 0.1 names the same run as 0.3.
"""

import ast
import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from coverlab.core.errors import InputError

_LONGEST = 1000
_MOST_BITS = 4096
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "ceil": math.ceil,
    "float": float,
    "floor": math.floor,
    "int": int,
    "log": math.log,
    "max": max,
    "min": min,
    "round": lambda number, digits=0: round(number, max(-400, min(400, int(digits)))),
    "sqrt": math.sqrt,
}


def evaluate(*parts: object) -> int | float:
    text = ",".join(map(str, parts)).strip()
    try:
        if len(text) > _LONGEST:
            raise SyntaxError
        result = _value(ast.parse(text, mode="eval").body)
        return int(result) if result.denominator == 1 else float(result)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(
            f"eval cannot read {text[:60]!r}. It takes numbers, + - * / // % **, brackets and "
            f"{', '.join(_FUNCTIONS)}. Write a key as ${{problem.n_sites}}."
        ) from None
    except (ArithmeticError, ValueError, TypeError) as error:
        cause = "it divides by zero" if isinstance(error, ZeroDivisionError) else error
        raise InputError(f"eval cannot compute {text[:60]!r}: {cause}.") from None


def _value(node: ast.expr) -> Fraction:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            result: Any = number
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_value(node.operand))
        case ast.BinOp(op=ast.Pow()):
            result = _power(_value(node.left), _value(node.right))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_value(node.left), _value(node.right))
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
            result = _FUNCTIONS[name](*map(_value, node.args))
        case _:
            raise SyntaxError
    return Fraction(str(result) if isinstance(result, float) else result)


def _power(base: Fraction, exponent: Fraction) -> Fraction | float:
    bits = max(base.numerator.bit_length(), base.denominator.bit_length())
    if exponent.denominator == 1 and bits * abs(exponent) <= _MOST_BITS:
        return base ** int(exponent)
    return math.pow(base, exponent)
