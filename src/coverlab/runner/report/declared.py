"""The `report:` section of an experiment file, which names its own tables and plots."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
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

from coverlab.core.errors import InputError, suggest
from coverlab.runner.report.formulas import Formula, check_name
from coverlab.runner.report.input_names import without_hash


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


def _readable(text: str) -> str:
    Formula.parse(text)
    return text


Key = Annotated[str, AfterValidator(check_name)]
Keys = Annotated[list[Key], BeforeValidator(_listed)]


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
    where: dict[Key, Any] = {}

    def admits(self, run: Mapping[str, Any]) -> bool:
        return admits(self.where.items(), run)


class Value(_Filtered):
    value: Annotated[str, AfterValidator(_readable)]
    digits: int | None = Field(None, ge=0, le=15)

    @cached_property
    def formula(self) -> Formula:
        return Formula.parse(self.value)

    def names(self) -> Iterator[str]:
        yield from (*self.where, *self.formula.names)


Values = Annotated[dict[str, Value], BeforeValidator(_headed), Field(min_length=1)]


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

    rows: Keys = []
    columns: Keys = []
    values: Values

    @property
    def split_by(self) -> list[str]:
        return [*self.rows, *self.columns]

    @property
    def shown(self) -> dict[str, Value]:
        return self.values


class PlotLayout(Display):
    """With no `x`, the values of `y` stand side by side as groups of bars."""

    x: Key | None = None
    y: Values
    lines: Keys = ["variant"]
    panels: Keys = []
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
    cause = first.get("ctx", {}).get("error")
    raise InputError(f"{place}: {cause or first['msg'].replace('Input should', 'it should') + '.'}")
