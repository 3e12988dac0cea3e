"""Users' own families and methods, from a file or from an entry point.

A plug-in defines `PROBLEM = Problem(...)`, or `METHODS = {"family": [Method(...)]}`, or both.
"""

import functools
import linecache
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import metadata
from importlib.util import decode_source
from types import ModuleType

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.problems.base import Method, Problem

ENTRY_POINT_GROUP = "coverlab.plugins"
_FILES: ContextVar[tuple[InputFile, ...]] = ContextVar("plugin_files", default=())


@dataclass(frozen=True, eq=False)
class Plugin:
    file: InputFile
    problem: Problem | None
    methods: Mapping[str, Sequence[Method]]

    def defines(self, problem: str, method: str) -> bool:
        has_family = self.problem is not None and self.problem.name == problem
        return has_family or any(own.name == method for own in self.methods.get(problem, ()))


@contextmanager
def using_plugins(files: Sequence[InputFile]) -> Iterator[None]:
    """Adds the files to the registry for the length of the block."""
    token = _FILES.set(tuple(dict.fromkeys([*_FILES.get(), *files])))
    try:
        yield
    finally:
        _FILES.reset(token)


def plugin_files() -> tuple[InputFile, ...]:
    """What a worker needs to be sent. It finds installed plug-ins by itself."""
    return _FILES.get()


def active_plugins() -> tuple[Plugin, ...]:
    installed = _installed()
    files = (file for file in _FILES.get() if all(file != own.file for own in installed))
    return (*installed, *map(_from_file, files))


@functools.cache
def _installed() -> tuple[Plugin, ...]:
    plugins = []
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            module = entry.load()
            file = InputFile.read(module.__file__)
        except Exception as error:
            raise InputError(
                f"The installed plug-in {entry.value} does not load ({error!r}). "
                "Its entry point must name a module. Mend or uninstall it."
            ) from None
        plugins.append(_describe(module, file))
    return tuple(plugins)


@functools.cache
def _from_file(file: InputFile) -> Plugin:
    """Runs the file's bytes, which are all that a worker on another machine has."""
    module = ModuleType(f"coverlab_plugin_{file.sha256[:16]}")
    sys.modules[module.__name__] = module
    label = f"<{file.sha256[:8]}>/{file.name}"
    try:
        lines = decode_source(file.data).splitlines(keepends=True)
        linecache.cache[label] = (len(file.data), None, lines, label)  # for tracebacks
        exec(compile(file.data, label, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == label]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(
            f"The plug-in {file.name} does not load{f', line {line}' if line else ''}: "
            f"{type(error).__name__}: {cause}"
        ) from None
    return _describe(module, file)


def _describe(module: ModuleType, file: InputFile) -> Plugin:
    problem, methods = getattr(module, "PROBLEM", None), getattr(module, "METHODS", {})
    listed = isinstance(methods, dict) and all(
        isinstance(group, list | tuple) and all(isinstance(method, Method) for method in group)
        for group in methods.values()
    )
    if not (listed and isinstance(problem, Problem | None) and (problem or methods)):
        raise InputError(
            f"The plug-in {file.name} must define PROBLEM = Problem(...) "
            'or METHODS = {"family": [Method(...)]}.'
        )
    return Plugin(file, problem, methods)
