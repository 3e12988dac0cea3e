"""Finds the families: each package beside this module that defines `PROBLEM`, and plug-ins."""

import functools
import importlib
import os
import pkgutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from coverlab.errors import InputError, suggest
from coverlab.paths import PathLike
from coverlab.problems.base import Problem
from coverlab.problems.plugins import (
    Plugin,
    active_plugins,
    refresh_installed_plugins,
    using_plugins,
)
from coverlab.source.bundle import read_bundles

_HERE = Path(__file__).parent


def problem_names() -> list[str]:
    added = (plugin.problem.name for plugin in active_plugins() if plugin.problem)
    return sorted({*_built_in_names(), *added})


def get_problem(name: str) -> Problem:
    """The family, with the methods that plug-ins add to it."""
    problem = _assemble(active_plugins(), name)
    if problem is None:
        raise InputError(f"There is no problem {name!r}. {suggest(name, problem_names())}")
    return problem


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
    return tuple(module.name for module in pkgutil.iter_modules([str(_HERE)]) if module.ispkg)


@functools.lru_cache(maxsize=256)
def _assemble(plugins: tuple[Plugin, ...], name: str) -> Problem | None:
    found = [plugin.problem for plugin in plugins if plugin.problem and plugin.problem.name == name]
    if name in _built_in_names():
        found.append(importlib.import_module(f"{__package__}.{name}").PROBLEM)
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
