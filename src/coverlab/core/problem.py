"""What a problem family and its methods declare to the runner."""

import pkgutil
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from coverlab.core.context import Context, Outcome, Sense
from coverlab.core.errors import InputError, suggest
from coverlab.core.placement import Placement, plot_sensors
from coverlab.core.record import CRS, READ_AS, Record

# The keys of a record's environment that come from the evaluator.
READING_KEYS = (READ_AS, CRS)


class Params(BaseModel):
    """Config keys with their defaults and meanings, which validate themselves.

    Keys that are null do not count towards a run's id. So a key added later defaults to None, and
    a validator sets to None whatever has no effect on the instance.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        coerce_numbers_to_str=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: object, info: ValidationInfo) -> object:
        # YAML reads `no` and `on` as booleans, which pydantic would take for 0 and 1.
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and "bool" not in str(annotation):
            raise ValueError("true and false are not allowed here")
        return value


def reading_entries(read_as: Sequence[str], crs: str | None = None) -> dict[str, Any]:
    """What a record's environment says of how the user's files were read."""
    entries = {READ_AS: list(map(str, read_as)), CRS: crs and str(crs)}
    return {key: value for key, value in entries.items() if value}


@dataclass(frozen=True)
class Evaluation:
    """The evaluator's verdict on a feasible placement, with ids and coordinates filled in.

    `tolerance` is the absolute distance from the objective within which a bound proves it
    optimal, and beyond which a crossing bound makes the run invalid. `notes` are sentences for the
    user about an instance that is valid but suspect. `read_as` are lines on how the user's files
    were understood, and `crs` is the coordinate system of the sensors' x and y, if it is known.
    """

    objective: float
    placement: Placement
    metrics: Mapping[str, float] = field(default_factory=dict)
    tolerance: float = 1e-6
    notes: Sequence[str] = ()
    read_as: Sequence[str] = ()
    crs: str | None = None

    @property
    def environment(self) -> dict[str, Any]:
        """The entries that it adds to the record's environment."""
        return reading_entries(self.read_as, self.crs)


class Deferred:
    """A function named as "module:function" and imported on first use.

    Planning a sweep then loads no solver, and a run loads its method before the clock starts.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def load(self) -> Callable[..., Any]:
        function: Callable[..., Any] = pkgutil.resolve_name(self.name)
        return function

    def __call__(self, *arguments: Any) -> Any:
        return self.load()(*arguments)


@dataclass(frozen=True)
class Method:
    """A way to solve a family's instances: `solve(instance, params, context)`.

    `exact` says that it proves its answer when given the time. `unsuitable(problem_params)`
    returns the reason why the method cannot take such an instance, or None. A method with
    `uses_scip=False` runs only once in a sweep over `solver.params`.
    """

    name: str
    summary: str
    solve: Callable[[Any, Any, Context], Outcome]
    params: type[Params] = Params
    exact: bool = True
    unsuitable: Callable[[Any], str | None] = lambda _: None
    uses_scip: bool = True


@dataclass(frozen=True)
class KeySyntax:
    """How a key is written, where Hydra's grammar alone would misread it.

    - `names`: it maps to names. Each is a key of its own, and its value is text as typed.
    - `per_file`: it has one value for all files or one for each, and never both.
    - `is_one_value(text)`: whether the commas in an override's text make no sweep.
    - `is_entry(mapping)`: whether that is an entry of the key's list, which is then no sweep.
    """

    names: bool = False
    per_file: bool = False
    is_one_value: Callable[[str], bool] = lambda _: False
    is_entry: Callable[[Mapping[str, Any]], bool] = lambda _: False


_PLACEMENT_FILES = Deferred("coverlab.coverage.answers.layer:placement_files")


@dataclass(frozen=True)
class Problem:
    """A problem family.

    - `sense` is "min" or "max", or a function of the parameters that gives one of them.
    - `check(params)` raises `InputError` for input that no run could use. It is called before
      any work starts, once for each distinct set of parameters, so it must be quick.
    - `build(params, seed)` makes the instance.
    - `evaluate(instance, placement)` shares no code with any model.
    - `plot(instance, placement, figure)` draws on an empty Matplotlib figure. By default it marks
      the sensors.
    - `survey(instance, placement)` tells which sensors cover which targets, and what a map shows.
      It gets a record's placement, or before the run an empty one.
    - `assumed(params, given)` gives notes on defaults that shape the result. `given` are the names
      of the keys that the config does not leave null.
    - `reading(instance)` gives an evaluation's `read_as` and `notes`, for a run with no placement.
    - `model(instance)` gives a `coverlab.mip.NamedModel`, the same each time, for `export`.
    - `tables(instance, params)` gives the columns of each table that `export` writes, by its key.
    - `placement(instance, rows)` gives the sensors that a user's table means, for `check`.
    - `small` and `hard` are parameters for the conformance suite: instances that every method
      ends within a second, and ones that no exact method ends within two.

    The other fields are for coverlab's own families, and tell the runner what is special to them:

    - `key_syntax` has the parameters that are written in a special way.
    - `libraries()` names further libraries that decide its results, each with its version.
    - `relaxed_metric` is above 0 for a placement outside the model, which may thus beat a bound.
    - `artifacts(record)` gives the files that show a run's answer in MLflow, by name.
    """

    name: str
    summary: str
    params: type[Params]
    sense: Sense | Callable[[Any], Sense]
    build: Callable[[Any, int], Any]
    evaluate: Callable[[Any, Placement], Evaluation]
    methods: Sequence[Method]
    plot: Callable[[Any, Placement, Any], None] = plot_sensors
    check: Callable[[Any], None] = lambda _: None
    small: Sequence[Mapping[str, object]] = ()
    hard: Sequence[Mapping[str, object]] = ()
    assumed: Callable[[Any, Collection[str]], Sequence[str]] = lambda *_: ()
    survey: Callable[[Any, Placement], Any] | None = None
    reading: Callable[[Any], tuple[Sequence[str], Sequence[str]]] = lambda _: ((), ())
    model: Callable[[Any], Any] | None = None
    tables: Callable[[Any, Any], Any] | None = None
    placement: Callable[[Any, Any], Any] | None = None
    key_syntax: Mapping[str, KeySyntax] = field(default_factory=dict)
    libraries: Callable[[], Mapping[str, str]] = dict
    relaxed_metric: str | None = None
    artifacts: Callable[[Record], Mapping[str, str]] = _PLACEMENT_FILES

    def __post_init__(self) -> None:
        if not (callable(self.sense) or self.sense in ("min", "max")):
            raise ValueError(f'The sense of {self.name} must be "min" or "max".')
        if not self.methods:
            raise ValueError(f"The {self.name} family needs a method.")

    def sense_of(self, params: Any) -> Sense:
        return self.sense(params) if callable(self.sense) else self.sense

    @property
    def default_method(self) -> str:
        names = [method.name for method in self.methods]
        return "tuned" if "tuned" in names else names[0]

    def method(self, name: str) -> Method:
        """The family's method of that name."""
        for method in self.methods:
            if method.name == name:
                return method
        hint = suggest(name, (method.name for method in self.methods))
        raise InputError(f"The {self.name} family has no method {name!r}. {hint}")
