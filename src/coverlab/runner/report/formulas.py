"""What a table or plot shows: arithmetic on a run's values, under one aggregate over runs.

`max(100 * gap)` is an example. The text is parsed and walked, and never run as code.
"""

import ast
import math
import operator
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from coverlab.core.errors import InputError, suggest
from coverlab.core.record import MEASURES

DERIVED = ("solved", "charged_seconds", "primal_gap", "primal_integral", "primal_dual_integral")
ARITHMETIC_MEAN, SHIFTED_MEAN = "arithmetic mean", "shifted geometric mean"
_IN_WORDS = {"mean": ARITHMETIC_MEAN, "sgm": SHIFTED_MEAN, "min": "minimum", "max": "maximum"}
_KEYS = ("problem", "method", "solver", "limits", "variant", "experiment", "version", "seed")
_PLAIN = (*MEASURES, *DERIVED, *_KEYS, "status")
_SECTIONS = ("problem", "method", "solver", "limits", "metrics")
_LONGEST = 200
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def shifted_geometric_mean(values: Sequence[float], shift: float = 1.0) -> float:
    """exp(mean(log(value + shift))) − shift. The shift keeps tiny values from dominating."""
    return shift * math.expm1(statistics.fmean(math.log1p(value / shift) for value in values))


_AGGREGATES: dict[str, Callable[[Sequence[float]], float]] = {
    "mean": statistics.fmean,
    "sgm": shifted_geometric_mean,
    "median": statistics.median,
    "min": min,
    "max": max,
    "sum": math.fsum,
    "count": len,
}


def check_name(name: str) -> str:
    section, _, rest = name.partition(".")
    if name in _PLAIN or (rest and section in _SECTIONS):
        return name
    known = [*_PLAIN, *(f"{section}.{rest or 'NAME'}" for section in _SECTIONS)]
    raise InputError(
        f"there is no {name!r}. {suggest(name, known)} Write keys and metrics with their prefix, "
        "as in problem.size or metrics.sensors."
    )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


@dataclass(frozen=True)
class Formula:
    aggregate: str
    names: tuple[str, ...]
    of_run: Callable[[Mapping[str, Any]], Any]

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            node = ast.parse(text.strip() if len(text) <= _LONGEST else "", mode="eval").body
        except (SyntaxError, ValueError):
            raise _unreadable(text) from None
        aggregate = "mean"
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            aggregate = node.func.id
            if aggregate not in _AGGREGATES:
                hint = suggest(aggregate, _AGGREGATES)
                raise InputError(f"there is no aggregate {aggregate!r}. {hint}")
            if len(node.args) != 1 or node.keywords:
                raise _unreadable(text)
            node = node.args[0]
        names: list[str] = []
        of_run = _compile(node, names, text)
        return cls(aggregate, tuple(names), of_run)

    @property
    def in_words(self) -> str:
        return _IN_WORDS.get(self.aggregate, self.aggregate)

    def over(self, runs: Iterable[Mapping[str, Any]]) -> float | str | None:
        """The aggregate over the runs that have a value. Texts are listed, each once."""
        values = [value for value in map(self.of_run, runs) if value is not None]
        if self.aggregate == "count":
            return len(values)
        if not all(isinstance(value, int | float) for value in values):
            return ", ".join(sorted(set(map(str, values))))
        try:
            result = float(_AGGREGATES[self.aggregate](values)) if values else None
        except (ValueError, OverflowError):  # such as the sgm of negative values
            return None
        return result if result is not None and math.isfinite(result) else None


def _compile(node: ast.expr, names: list[str], text: str) -> Callable[[Mapping[str, Any]], Any]:
    match node:
        case ast.Constant(value=int() | float() as number):
            return lambda _: number
        case ast.Name() | ast.Attribute():
            name = check_name(ast.unparse(node))
            names.append(name)
            return lambda run: run.get(name)
        case ast.Subscript(value=ast.Name(id=section), slice=ast.Constant(value=str() as rest)):
            # metrics["sensors_of_type_PTZ dome"], for a name with spaces or punctuation
            name = check_name(f"{section}.{rest}")
            names.append(name)
            return lambda run: run.get(name)
        case ast.UnaryOp(op=ast.USub()):
            return _compile(ast.BinOp(ast.Constant(0), ast.Sub(), node.operand), names, text)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            left, right = _compile(node.left, names, text), _compile(node.right, names, text)
            combine = _OPERATORS[type(node.op)]
            return lambda run: _apply(combine, left(run), right(run))
    raise _unreadable(text)


def _apply(combine: Callable[[float, float], float], left: Any, right: Any) -> float | None:
    if not (isinstance(left, int | float) and isinstance(right, int | float)):
        return None
    return None if combine is operator.truediv and not right else combine(left, right)


def _unreadable(text: str) -> InputError:
    return InputError(
        f"cannot read {text[:60]!r}. Write names, numbers and + - * /, with at most one aggregate "
        "around the whole formula, as in max(100 * gap)."
    )
