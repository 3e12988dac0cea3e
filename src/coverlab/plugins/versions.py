"""The version of a run's code: a hash of all that its family and method can reach."""

import functools
from collections.abc import Sequence
from typing import Any

from coverlab.core.problem import Deferred, Method, Problem
from coverlab.core.record import CODE, FAMILY_VERSION, PACKAGES, VERSION, Record
from coverlab.plugins.loading import Plugin, active_plugins, installed_plugins
from coverlab.plugins.modules import OWN_PACKAGE, find_importable, installed_versions
from coverlab.plugins.reach import Reach
from coverlab.plugins.registry import get_problem, plugins_behind

# What decides a result. A plot, a summary or a check of the input does not.
OF_FAMILY, OF_METHOD = ("params", "sense", "build", "evaluate"), ("params", "solve")


def describe_code(problem: str, method: str) -> dict[str, Any]:
    """The part of a record's environment that every machine with the same code agrees on."""
    return _code(problem, method, active_plugins())


def code_version(problem: str, method: str) -> str:
    """A hash of the code that the family and the method can reach."""
    return str(describe_code(problem, method)[VERSION])


def changed_code(record: Record) -> str:
    """In words, how the code here differs from that of the record."""
    if CODE not in record.environment:
        return "an earlier release of coverlab stored them"
    then, now = record.environment[CODE], describe_code(record.problem, record.method)[CODE]
    changed = [name for name in now if then.get(name) != now[name]]
    names = " and ".join("coverlab itself" if name == OWN_PACKAGE else name for name in changed)
    return f"{names or record.method} {'have' if changed[1:] else 'has'} changed"


def forget_code() -> None:
    """For a process that may have outlived an edit, of coverlab or of an installed plug-in."""
    _code.cache_clear()
    find_importable.cache_clear()
    installed_versions.cache_clear()


@functools.cache
def _code(problem: str, method: str, active: tuple[Plugin, ...]) -> dict[str, Any]:
    family, plugins = get_problem(problem), plugins_behind(problem, method)
    reach = Reach([plugin.module.partition(".")[0] for plugin in installed_plugins()])
    for plugin in plugins:
        if plugin.problem and plugin.problem.name == problem:
            reach.add_module(plugin.module)
    add_parts(reach, family, OF_FAMILY)
    family_version = reach.version()
    for plugin in plugins:
        reach.add_module(plugin.module)
    add_parts(reach, family.method(method), OF_METHOD)
    reach.add_named("context", "coverlab.core.context:Context")  # which a method is handed
    # One that changes a module which they share is needed to reproduce the run.
    plugins += [each for each in active if each not in plugins and reach.add_neighbour(each.module)]
    return {
        VERSION: reach.version(),
        FAMILY_VERSION: family_version,
        CODE: reach.parts(),
        "plugins": {plugin.file.name: plugin.file.sha256 for plugin in plugins},
        PACKAGES: reach.packages(),
    }


def add_parts(reach: Reach, owner: Problem | Method, names: Sequence[str]) -> None:
    for name in names:
        role, value = f"{type(owner).__name__}.{name}", getattr(owner, name)
        if isinstance(value, Deferred):
            reach.add_named(role, value.name)
        else:
            reach.add(role, value)
