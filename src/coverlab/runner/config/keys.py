"""Which dotted config keys a family and a method have."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from coverlab.core.errors import InputError, suggest
from coverlab.core.problem import Method, Params, Problem
from coverlab.inputs.files import InputFile
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.composition.nested import set_key
from coverlab.runner.config.spec import SECTIONS, Limits, Seed, SolverKeys

Swept = Sequence[tuple[Problem, Method]]
RUN_KEYS = (*SECTIONS, "seed")
COMMON: dict[str, type[Params]] = {"": Seed, "solver.": SolverKeys, "limits.": Limits}


def fields_of(sections: dict[str, type[Params]]) -> Iterator[tuple[str, FieldInfo]]:
    for prefix, params in sections.items():
        for name, field in params.model_fields.items():
            yield prefix + name, field


def accepts(problem: Problem, method: Method, key: str) -> bool:
    """A key may also lead into a parameter that is a mapping."""
    fields = _fields(problem, method)
    if key in fields or key in ("problem", "method"):
        return True
    outer = fields.get(key.rpartition(".")[0])
    return outer is not None and _mentions(outer.annotation, dict)


def is_own_key(key: str) -> bool:
    """Whether the key is a user's own, which runs see only through interpolations."""
    return key.partition(".")[0] not in RUN_KEYS


def file_keys(problem: Problem, method: Method) -> dict[str, bool]:
    """The keys that take files, each with whether it takes several."""
    annotations = {key: field.annotation for key, field in _fields(problem, method).items()}
    return {
        key: annotation not in (InputFile, InputFile | None)
        for key, annotation in annotations.items()
        if _mentions(annotation, InputFile)
    }


def takes_file(problem: Problem, method: Method, key: str) -> bool:
    return key in file_keys(problem, method)


def class_defaults(problem: Problem, method: Method) -> dict[str, Any]:
    """The value of each key that no config file states, as a nested config."""
    config: dict[str, Any] = {}
    for key, field in _fields(problem, method).items():
        if not field.is_required() and not field.default_factory_takes_validated_data:
            default = field.get_default(call_default_factory=True)
            set_key(config, key, to_jsonable_python(default, bytes_mode="base64", fallback=str))
    return config


def refuse_unknown_keys(keys: Iterable[str]) -> None:
    """Refuses a key that no family and no method has."""
    swept = [(p, m) for p in map(get_problem, problem_names()) for m in p.methods]
    for key in keys:
        if not any(accepts(problem, method, key) for problem, method in swept):
            raise InputError(complaint_about(key, swept))


def complaint_about(key: str, swept: Swept, own: Iterable[str] = ()) -> str:
    """Why none of the swept families and methods takes the key."""
    problems = {problem.name: problem for problem, _ in swept}.values()
    if owners := [m.name for p in problems for m in p.methods if accepts(p, m, key)]:
        return f"{key} does not apply to any of the chosen methods. Add method={owners[0]}."
    if meant := same_ending(key, swept):
        return f"There is no key {key}. Did you mean {meant}?"
    if "/" in (name := key.removeprefix("solver.").removeprefix("params.")) and "." not in name:
        return f"There is no key {key}. SCIP's parameters are written as solver.params.{name}."
    known = {*_known(swept), *SECTIONS, *own} - {key}
    known = {name for name in known if name.startswith(f"{key.rpartition('.')[0]}.")} or known
    return f"There is no key {key}. {suggest(key, known)}"


def same_ending(key: str, swept: Swept) -> str | None:
    """The key that was meant, if this one lacks only its section."""
    return min((name for name in _known(swept) if name.endswith(f".{key}")), default=None)


def _known(swept: Swept) -> set[str]:
    problems = {problem.name: problem for problem, _ in swept}.values()
    return {name for p in problems for m in p.methods for name in _fields(p, m)}


def _fields(problem: Problem, method: Method) -> dict[str, FieldInfo]:
    return dict(fields_of({"problem.": problem.params, "method.": method.params, **COMMON}))


def _mentions(annotation: Any, kind: type) -> bool:
    return any(
        kind in (option, get_origin(option)) for option in (annotation, *get_args(annotation))
    )
