"""Which dotted config keys a family and a method have."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from coverlab.errors import InputError, suggest
from coverlab.inputs.files import InputFile
from coverlab.problems.base import Method, Params, Problem
from coverlab.sweep.axes import Grid
from coverlab.sweep.common_keys import Limits, Seed, Solver

COMMON: dict[str, type[Params]] = {"": Seed, "solver.": Solver, "limits.": Limits}


def fields_of(sections: dict[str, type[Params]]) -> Iterator[tuple[str, FieldInfo]]:
    for prefix, params in sections.items():
        for name, field in params.model_fields.items():
            yield prefix + name, field


def accepts(problem: Problem, method: Method, key: str) -> bool:
    """A key may also lead into a mapping, as problem.columns.x does."""
    fields = _fields(problem, method)
    if key in fields or key in ("problem", "method"):
        return True
    outer = fields.get(key.rpartition(".")[0])
    return outer is not None and _mentions(outer.annotation, dict)


def takes_file(problem: Problem, method: Method, key: str) -> bool:
    section, _, name = key.partition(".")
    params = {"problem": problem.params, "method": method.params}.get(section, Params)
    return name in params.model_fields and _mentions(
        params.model_fields[name].annotation, InputFile
    )


def check_keys(grid: Grid, swept: Sequence[tuple[Problem, Method]]) -> None:
    """Refuses a key that none of the swept families and methods has."""
    for key in (key for axis in grid for key in axis.keys):
        if not swept or any(accepts(problem, method, key) for problem, method in swept):
            continue
        problems = {problem.name: problem for problem, _ in swept}.values()
        owners = [m.name for p in problems for m in p.methods if accepts(p, m, key)]
        if owners:
            raise InputError(f"{key} belongs to no chosen method. Add method={owners[0]}.")
        known = {name for p in problems for m in p.methods for name in _fields(p, m)}
        same_end = sorted(name for name in known if name.endswith(f".{key}"))
        hint = suggest(key, same_end[:1] or [*known, "problem", "method"])
        raise InputError(
            f"There is no key {key}. {f'Did you mean {same_end[0]}?' if same_end else hint}"
        )


def set_key(config: dict[str, Any], key: str, value: Any) -> None:
    """Copies each mapping on the way, since defaults and axis values are shared between runs."""
    name, _, rest = key.partition(".")
    if not rest:
        config[name] = value
        return
    config[name] = dict(config[name]) if isinstance(config.get(name), dict) else {}
    set_key(config[name], rest, value)


def _fields(problem: Problem, method: Method) -> dict[str, FieldInfo]:
    return dict(fields_of({"problem.": problem.params, "method.": method.params, **COMMON}))


def _mentions(annotation: Any, kind: type) -> bool:
    return any(
        kind in (option, get_origin(option)) for option in (annotation, *get_args(annotation))
    )
