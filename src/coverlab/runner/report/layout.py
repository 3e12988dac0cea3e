"""The `report:` section of an experiment file, which names its own tables and plots.

They show formulas: arithmetic on a run's values, under one aggregate over runs. `max(100 * gap)` is
an example. The text is parsed and walked, and never run as code.
"""

import ast
import math
import operator
import statistics
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from coverlab.core.errors import InputError, complaint, suggest
from coverlab.core.record import MEASURES
from coverlab.runner.report.names import without_hash
from coverlab.runner.statistics import shifted_geometric_mean

_DERIVED = ("solved", "charged_seconds", "primal_gap", "primal_integral", "primal_dual_integral")
ARITHMETIC_MEAN, SHIFTED_MEAN = "arithmetic mean", "shifted geometric mean"
_IN_WORDS = {"mean": ARITHMETIC_MEAN, "sgm": SHIFTED_MEAN, "min": "minimum", "max": "maximum"}
_KEYS = ("problem", "method", "solver", "limits", "variant", "experiment", "version", "seed")
_PLAIN = (*MEASURES, *_DERIVED, *_KEYS, "status")
_SECTIONS = ("problem", "method", "solver", "limits", "metrics")
_LONGEST_FORMULA = 200
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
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


@dataclass(frozen=True)
class Formula:
    aggregate: str
    names: tuple[str, ...]
    of_run: Callable[[Mapping[str, Any]], Any]

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            node = ast.parse(
                text.strip() if len(text) <= _LONGEST_FORMULA else "", mode="eval"
            ).body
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


def admits(filters: Iterable[tuple[str, Any]], run: Mapping[str, Any]) -> bool:
    """Whether each key has the wanted value, or one of them. A file's name fits any content."""
    for key, wanted in filters:
        allowed = [wanted, *wanted] if isinstance(wanted, list) else [wanted]
        if run.get(key) not in allowed and without_hash(run.get(key)) not in allowed:
            return False
    return True


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _headed(values: Any) -> Any:
    """Takes one formula, a list of them, or a mapping from headings to formulas."""
    pairs = values.items() if isinstance(values, dict) else ((v, v) for v in _listed(values))
    return {str(heading): v if isinstance(v, dict) else {"value": v} for heading, v in pairs}


def _checked_formula(text: str) -> str:
    Formula.parse(text)
    return text


_Key = Annotated[str, AfterValidator(check_name)]


_Keys = Annotated[list[_Key], BeforeValidator(_listed)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict | cls):
            raise InputError(f"it must map keys to values: {', '.join(cls.model_fields)}.")
        for key in content if isinstance(content, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"there is no key {key!r}. {suggest(str(key), cls.model_fields)}")
        return content


class _Filtered(_Part):
    where: dict[_Key, Any] = {}

    def admits(self, run: Mapping[str, Any]) -> bool:
        return admits(self.where.items(), run)


class Value(_Filtered):
    value: Annotated[str, AfterValidator(_checked_formula)]
    digits: int | None = Field(None, ge=0, le=15)

    @cached_property
    def formula(self) -> Formula:
        return Formula.parse(self.value)

    def names(self) -> Iterator[str]:
        yield from (*self.where, *self.formula.names)


_Values = Annotated[dict[str, Value], BeforeValidator(_headed), Field(min_length=1)]


class Display(_Filtered):
    """A table or a plot: the values that are `shown`, of runs that are `split_by` some keys."""

    title: str = Field(min_length=1)

    @property
    @abstractmethod
    def split_by(self) -> list[str]: ...

    @property
    @abstractmethod
    def shown(self) -> dict[str, Value]: ...

    def names(self) -> Iterator[str]:
        yield from (*self.where, *self.split_by)
        yield from (name for value in self.shown.values() for name in value.names())


class TableLayout(Display):
    """With no `rows`, the values go down the rows."""

    rows: _Keys = []
    columns: _Keys = []
    values: _Values

    @property
    def split_by(self) -> list[str]:
        return [*self.rows, *self.columns]

    @property
    def shown(self) -> dict[str, Value]:
        return self.values


class PlotLayout(Display):
    """With no `x`, the values of `y` stand side by side as groups of bars."""

    x: _Key | None = None
    y: _Values
    lines: _Keys = ["variant"]
    panels: _Keys = []
    log: Annotated[list[Literal["x", "y"]], BeforeValidator(_listed)] = []
    spread: bool = True

    @model_validator(mode="after")
    def _check_log(self) -> Self:
        if "x" in self.log and self.x is None:
            raise InputError("`log: x` needs `x:`, the key along the axis.")
        return self

    @property
    def split_by(self) -> list[str]:
        return [*self.lines, *self.panels, *filter(None, [self.x])]

    @property
    def shown(self) -> dict[str, Value]:
        return self.y


class Layout(_Part):
    """`labels` replaces the names of keys, of their values and of lines, wherever they stand."""

    baseline: str | None = None
    labels: dict[str, str] = {}
    tables: list[TableLayout] = []
    plots: list[PlotLayout] = []


def check_layout(report: Any) -> Layout:
    """The layout in an experiment's `report:` section. A mistake raises `InputError`."""
    try:
        return Layout.model_validate({} if report is None else report)
    except ValidationError as error:
        first = error.errors()[0]
    steps = [step for step in first["loc"] if step != "[key]"]
    place = "report" + "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in steps)
    if first["type"] == "missing":
        raise InputError(f"{place} is missing. Add it.")
    ending = "" if "error" in first.get("ctx", {}) else "."  # our validators write whole sentences
    raise InputError(f"{place}: {complaint(first)}{ending}")
