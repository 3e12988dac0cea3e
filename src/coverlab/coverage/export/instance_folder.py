"""An instance as a folder of tables, with a config that solves them."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.problem import Params, Problem
from coverlab.coverage.export.exact_files import plain_values, write_mesh, write_table
from coverlab.coverage.export.instance_config import config_text
from coverlab.coverage.written import Written
from coverlab.inputs.files import InputFile, is_archive
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.experiment import load_experiment
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.spec import RunSpec

CONFIG = "config.yaml"
# A normal is scaled to length 1 each time it is read, which may change its last digit.
_LAST_DIGITS = 1e-15


def write_instance(spec: RunSpec, instance: Any, folder: Path) -> list[str]:
    """Writes into an empty folder, reads it back, and returns notes for the user."""
    problem = get_problem(spec.problem)
    written = _written(problem, instance, spec.problem_params)
    files = {}
    for key, columns in written.tables.items():
        files[key] = f"{key}.csv"
        write_table(folder / files[key], columns)
    for key, triangles in written.meshes.items():
        files[key] = f"{key}.obj"
        write_mesh(folder / files[key], triangles)
    keys = spec.problem_params.model_dump(mode="json")
    unread = [name for key, name in files.items() if key not in keys]
    changes = {key: name for key, name in files.items() if key in keys} | dict(written.keys)
    keys |= _copied_inputs(spec.problem_params, changes, folder) | changes
    (folder / CONFIG).write_text(config_text(spec, keys), encoding="utf-8")
    _read_back(problem, written, folder)
    notes = [
        f"The {problem.name} family has no key that reads {name}, so the config does not use it."
        for name in unread
        if name not in changes.values()
    ]
    return [*written.notes, *notes]


def solve_command(folder: Path, plugins: Sequence[Path] = ()) -> str:
    path = str(folder / CONFIG)
    words = [f"./{path}" if path.startswith(("-", "~")) else path]
    words += [word for plugin in plugins for word in ("--plugin", str(plugin))]
    return shlex.join(["coverlab", "solve", *words])


def _written(problem: Problem, instance: Any, params: Params) -> Written:
    if problem.tables is None:
        raise InputError(
            f"The {problem.name} family cannot write its instances as tables. "
            "Its Problem needs a tables function for that."
        )
    result = problem.tables(instance, params)
    written = Written(result) if isinstance(result, Mapping) else Written(*result)
    for key, columns in written.tables.items():
        if not key.isidentifier() or len({len(values) for values in columns.values()}) != 1:
            raise InputError(
                f"The {problem.name} family's table {key!r} must be named like a config key, "
                "and have columns of one length."
            )
    return written


def _copied_inputs(params: Params, changed: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A file that no table replaces goes into the folder as it is."""

    def copied(stem: str, file: InputFile) -> str:
        suffix = PurePath(file.name).suffix
        # A shapefile is held as an archive of its side files.
        name = stem + (".zip" if suffix.lower() == ".shp" and is_archive(file.data) else suffix)
        (folder / name).write_bytes(file.data)
        return name

    names: dict[str, Any] = {}
    for key, value in params:
        if key not in changed and isinstance(value, InputFile):
            names[key] = copied(key, value)
        elif key not in changed and isinstance(value, list):
            files = [own for own in value if isinstance(own, InputFile)]
            if files:
                names[key] = [copied(f"{key}_{index}", own) for index, own in enumerate(files)]
    return names


def _read_back(problem: Problem, written: Written, folder: Path) -> None:
    """By the route that `solve` takes, since the readers guess and the config is composed."""
    try:
        (spec,) = make_plan(load_experiment(folder / CONFIG), ()).specs
        instance = problem.build(spec.problem_params, spec.seed)
    except InputError as error:
        raise InputError(f"This instance's tables cannot be read back. {error}") from None
    before, after = (
        dict(_parts(own)) for own in (written, _written(problem, instance, spec.problem_params))
    )
    for name in before | after:
        if not _same(before.get(name), after.get(name)):
            raise InputError(
                f"This instance cannot be written as tables: {name} would be read back "
                "differently, which could change the optimum."
            )


def _parts(written: Written) -> Iterator[tuple[str, Any]]:
    for key, columns in written.tables.items():
        for name, values in columns.items():
            yield f"the column {name} of {key}.csv", values
    for key, triangles in written.meshes.items():
        sides = triangles[:, 1:] - triangles[:, :1]
        yield f"{key}.obj", triangles[np.cross(sides[:, 0], sides[:, 1]).any(axis=1)]
    for name, values in written.derived.items():
        yield f"the {name}", values


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    first, second = (np.atleast_1d(own) for own in (first, second))
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        return bool(np.allclose(first, second, rtol=_LAST_DIGITS, atol=0, equal_nan=True))
    return bool(np.array_equal(first, second)) or plain_values(first) == plain_values(second)
