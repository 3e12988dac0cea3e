"""Users' own families and methods, from a file, a folder or an entry point.

A plug-in defines `PROBLEM = Problem(...)`, or `METHODS = {"family": [Method(...)]}`, or both.
"""

import functools
import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, get_args, get_origin

from coverlab.core.errors import InputError
from coverlab.core.problem import Method, Params, Problem
from coverlab.inputs.files import InputFile
from coverlab.plugins.bundle import FOLDER, PRIVATE_NAME, PrivatePackage, packages, zipped
from coverlab.plugins.modules import find_importable

ENTRY_POINT_GROUP = "coverlab.plugins"
# Such a name can be typed in an override, and used in a file name.
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_-]*")
_ARGUMENTS = {
    "solve": ("instance", "params", "context"),
    "unsuitable": ("problem_params",),
    "build": ("params", "seed"),
    "evaluate": ("instance", "placement"),
    "plot": ("instance", "placement", "figure"),
    "check": ("params",),
    "model": ("instance",),
    "tables": ("instance", "params"),
    "placement": ("instance", "rows"),
}
_OPTIONAL = ("model", "tables", "placement")
_FILES: ContextVar[tuple[InputFile, ...]] = ContextVar("plugin_files", default=())


@dataclass(frozen=True, eq=False)
class Plugin:
    """`file` is the source that is stored: for several modules, a zip archive of them.

    `module` is the name under which it has been imported.
    """

    file: InputFile
    module: str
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
    installed = installed_plugins()
    files = tuple(file for file in _FILES.get() if all(file != own.file for own in installed))
    return (*installed, *(_from_file(*each) for each in packages(files).items()))


def describe_failure(error: BaseException) -> str:
    """An exception in one line, with the place in a plug-in file that it came through."""
    if isinstance(error, InputError):
        return str(error)
    where = f"{place}: " if (place := _place(error)) else ""
    return f"{where}{type(error).__name__}: {error}".splitlines()[0]


def _place(error: BaseException) -> str | None:
    places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    own = [f"{path.partition('>/')[2]}, line {n}" for path, n in places if path.startswith(FOLDER)]
    return own[-1] if own else None


@functools.cache
def installed_plugins() -> tuple[Plugin, ...]:
    plugins = []
    for name in sorted({entry.module for entry in metadata.entry_points(group=ENTRY_POINT_GROUP)}):
        try:
            with redirect_stdout(sys.stderr):
                module = importlib.import_module(name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The installed plug-in {name} does not load: {type(error).__name__}: {error}. "
                "Fix or uninstall it."
            ) from None
        plugins.append(_describe(module, _source_of(module)))
    return tuple(plugins)


def refresh_installed_plugins() -> None:
    """Imports them again if they were edited, as they may be between a program's sweeps."""
    for plugin in installed_plugins():
        if _source_of(importlib.import_module(plugin.module)) != plugin.file:
            top = plugin.module.partition(".")[0]
            for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                del sys.modules[name]
            installed_plugins.cache_clear()
            find_importable.cache_clear()


def _source_of(module: ModuleType) -> InputFile:
    """A package's other modules decide its answers too."""
    if module.__file__ is None:
        raise InputError(f"The installed plug-in {module.__name__} is a folder. Name a module.")
    path = Path(module.__file__)
    if not module.__package__:
        return InputFile.read(path)
    while (path.parents[1] / "__init__.py").is_file():
        path = path.parent
    sources = {
        source.relative_to(path.parents[1]).as_posix(): source.read_bytes().replace(b"\r\n", b"\n")
        for source in path.parent.rglob("*.py")
    }
    return zipped(f"{path.parent.name}.zip", sources)


@functools.cache
def _from_file(file: InputFile, package: PrivatePackage) -> Plugin:
    """Runs the file's bytes, which are all that a worker on another machine has."""
    try:
        with redirect_stdout(sys.stderr):  # stdout may be for --json alone
            module = package.load(file)
    except (Exception, SystemExit) as error:
        place = (_place(error) or "").removeprefix(f"{file.name}, ")
        cause = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        raise InputError(
            f"The plug-in {file.name} does not load{f', {place}' if place else ''}: "
            f"{type(error).__name__}: {PRIVATE_NAME.sub('', cause)}{_advice(error)}"
        ) from None
    return _describe(module, file)


def _advice(error: BaseException) -> str:
    if "cannot cache function" in str(error):
        return ". Drop Numba's cache=True, or install the plug-in."
    if isinstance(error, ImportError):
        return (
            ". A plug-in can import installed packages, and the modules in its folder or on "
            "PYTHONPATH that its import statements name."
        )
    if FOLDER in str(error):
        return ". Only a plug-in's modules go with it. Give other files as InputFile parameters."
    return ""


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
    own = [problem, *problem.methods] if problem else []
    for part in [*own, *(method for group in methods.values() for method in group)]:
        if fault := _fault(part):
            raise InputError(f"The plug-in {file.name}: {fault}.")
    guarded = {name: _guard_methods(group, file) for name, group in methods.items()}
    return Plugin(file, module.__name__, problem and _guard_problem(problem, file), guarded)


def _guard_problem(problem: Problem, file: InputFile) -> Problem:
    def sense(params: Params) -> str:
        if (answer := problem.sense_of(params)) not in ("min", "max"):
            raise ValueError(f'it must return "min" or "max", not {answer!r}')
        return answer

    asked_sense = _guard(sense, f"sense of {problem.name}", file)
    asked_check = _guard(problem.check, f"check of {problem.name}", file)

    def check(params: Params) -> None:
        asked_check(params)
        asked_sense(params)

    return replace(problem, check=check, methods=_guard_methods(problem.methods, file))


def _guard_methods(methods: Sequence[Method], file: InputFile) -> list[Method]:
    def guarded(method: Method) -> Method:
        def unsuitable(params: Params) -> str | None:
            if (reason := method.unsuitable(params)) and not isinstance(reason, str):
                raise ValueError(f"it must return a reason in words or None, not {reason!r}")
            return reason

        return replace(method, unsuitable=_guard(unsuitable, f"unsuitable of {method.name}", file))

    return list(map(guarded, methods))


def _guard(function: Callable[[Any], Any], name: str, file: InputFile) -> Callable[[Any], Any]:
    """For code that runs while a sweep is planned, where no record catches a fault or a print."""

    def call(params: Params) -> Any:
        try:
            with redirect_stdout(sys.stderr):
                return function(params)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            cause = describe_failure(error)
            raise InputError(f"The plug-in {file.name} fails in the {name}: {cause}") from error

    return call


def _fault(part: object) -> str | None:
    """What would otherwise fail only once the sweep has started, and less clearly."""
    if not isinstance(part, Method | Problem):
        return "each of a family's methods must be a Method(...)"
    if not (isinstance(part.name, str) and _NAME.fullmatch(part.name)):
        return f"the name {part.name!r} must be a letter, then letters, digits, _ or -"
    if not (isinstance(part.params, type) and issubclass(part.params, Params)):
        return f"the params of {part.name} must be a class derived from coverlab.Params"
    if "name" in part.params.model_fields:
        return f"{part.name} cannot have a parameter called name, which holds the choice itself"
    for key, field in part.params.model_fields.items():
        if _holds_set(field.annotation):  # its order, and so the run's id, varies by process
            return f"the parameter {key} of {part.name} cannot be a set; make it a list"
    for name, arguments in _ARGUMENTS.items():
        absent = name in _OPTIONAL and getattr(part, name, None) is None
        if hasattr(part, name) and not absent and not _takes(getattr(part, name), arguments):
            return f"the {name} of {part.name} must be a function of ({', '.join(arguments)})"
    return None


def _holds_set(annotation: Any) -> bool:
    is_set = (get_origin(annotation) or annotation) in (set, frozenset)
    return is_set or any(map(_holds_set, get_args(annotation)))


def _takes(function: Any, arguments: Sequence[str]) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # compiled functions need not tell
        pass
    return True
