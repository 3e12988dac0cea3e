"""Finds the families: each package in `FAMILIES` that defines `PROBLEM`, and plug-ins."""

import functools
import importlib
import os
import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import PathLike
from coverlab.core.problem import KeySyntax, Problem
from coverlab.core.record import Record
from coverlab.plugins.bundle import read_bundles
from coverlab.plugins.loading import (
    Plugin,
    active_plugins,
    refresh_installed_plugins,
    using_plugins,
)

# By name only, since nothing on this side of the wall may import the sensors.
FAMILIES = "coverlab.coverage.families"
_PLAIN = KeySyntax()
_FOLDER = Path(__file__).parents[1].joinpath(*FAMILIES.split(".")[1:])


def problem_names() -> list[str]:
    added = (plugin.problem.name for plugin in active_plugins() if plugin.problem)
    return sorted({*_built_in_names(), *added})


def get_problem(name: str) -> Problem:
    """The family, with the methods that plug-ins add to it."""
    problem = _assemble(active_plugins(), name)
    if problem is None:
        raise InputError(f"There is no problem {name!r}. {suggest(name, problem_names())}")
    return problem


def key_syntax(key: str) -> KeySyntax:
    """For a full key, such as `problem.size`. Overrides are read before their family is known."""
    section, _, name = key.partition(".")
    for problem in map(get_problem, problem_names()) if section == "problem" and name else ():
        if name in problem.key_syntax:
            return problem.key_syntax[name]
    return _PLAIN


def is_relaxed(record: Record) -> bool:
    """Whether its placement is outside the model, and so may beat a bound that was proved for it.

    This and `artifacts` ask no plug-in, since reading a store must run none of a user's code.
    """
    problem = _built_in(record.problem)
    return bool(problem and record.metrics.get(problem.relaxed_metric or ""))


def artifacts(record: Record) -> Mapping[str, str]:
    return (_built_in(record.problem) or Problem).artifacts(record)


@contextmanager
def plugged_in(paths: Sequence[PathLike] | PathLike) -> Iterator[None]:
    """Adds the plug-ins in these files and folders, as they are now, during the block."""
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    refresh_installed_plugins()
    with using_plugins([file for path in paths for file in read_bundles(path)]):
        _check_plugins()
        yield


def _check_plugins() -> None:
    """Refuses a plug-in that names no family, or takes a name that is in use."""
    for plugin in active_plugins():
        for name in [*plugin.methods, *([plugin.problem.name] if plugin.problem else [])]:
            if _assemble(active_plugins(), name) is None:
                hint = suggest(name, problem_names())
                raise InputError(
                    f"{plugin.file.name} adds methods to an unknown problem: {name!r}. {hint}"
                )


def plugins_behind(problem: str, method: str) -> list[Plugin]:
    """The plug-ins that define this family or this method."""
    return [plugin for plugin in active_plugins() if plugin.defines(problem, method)]


@functools.cache
def _built_in_names() -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules([str(_FOLDER)]) if module.ispkg)


def _built_in(name: str) -> Problem | None:
    known = name in _built_in_names()
    return importlib.import_module(f"{FAMILIES}.{name}").PROBLEM if known else None


@functools.lru_cache(maxsize=256)
def _assemble(plugins: tuple[Plugin, ...], name: str) -> Problem | None:
    found = [plugin.problem for plugin in plugins if plugin.problem and plugin.problem.name == name]
    found += filter(None, [_built_in(name)])
    if not found:
        return None
    if len(found) > 1:
        raise InputError(f"Two families are named {name!r}. Rename the one in the plug-in.")
    methods = [*found[0].methods, *(m for plugin in plugins for m in plugin.methods.get(name, ()))]
    names = [method.name for method in methods]
    for method in names:
        if names.count(method) > 1:
            raise InputError(
                f"Two methods of {name} are named {method!r}. Rename the one in the plug-in."
            )
    return replace(found[0], methods=methods)
