"""Users' own families and methods, from a file or from an entry point.

A plug-in defines `PROBLEM = Problem(...)`, or `METHODS = {"family": [Method(...)]}`, or both.
"""

import functools
import hashlib
import importlib
import io
import linecache
import re
import sys
import traceback
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import metadata
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.problems.base import Method, Params, Problem

ENTRY_POINT_GROUP = "coverlab.plugins"
# Such a name can be typed in an override, and used in a file name.
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_-]*")
_FILES: ContextVar[tuple[InputFile, ...]] = ContextVar("plugin_files", default=())


@dataclass(frozen=True, eq=False)
class Plugin:
    """`file` is the source that is fingerprinted and stored: for a package, a zip archive of it."""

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
    for name in sorted({entry.module for entry in metadata.entry_points(group=ENTRY_POINT_GROUP)}):
        try:
            with redirect_stdout(sys.stderr):
                module = importlib.import_module(name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The installed plug-in {name} does not load: {type(error).__name__}: {error}. "
                "Mend or uninstall it."
            ) from None
        plugins.append(_describe(module, _source_of(module)))
    return tuple(plugins)


def _source_of(module: ModuleType) -> InputFile:
    """A package's other modules decide its answers too."""
    if module.__file__ is None:
        raise InputError(f"The installed plug-in {module.__name__} is a folder. Name a module.")
    path = Path(module.__file__)
    if not module.__package__:
        return InputFile.read(path)
    while (path.parents[1] / "__init__.py").is_file():
        path = path.parent
    folder, packed = path.parent, io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for source in sorted(folder.rglob("*.py")):
            entry = zipfile.ZipInfo(source.relative_to(folder.parent).as_posix())
            entry.create_system = 3  # with its fixed date, the same bytes on every machine
            archive.writestr(entry, source.read_bytes().replace(b"\r\n", b"\n"))
    data = packed.getvalue()
    return InputFile(f"{folder.name}.zip", hashlib.sha256(data).hexdigest(), data)


@functools.cache
def _from_file(file: InputFile) -> Plugin:
    """Runs the file's bytes, which are all that a worker on another machine has."""
    if file.data.startswith(b"PK\x03\x04"):
        raise InputError(
            f"The plug-in {file.name} is a zip archive, as the store keeps of an installed "
            "package. Install that package, or give one Python file."
        )
    module = ModuleType(f"coverlab_plugin_{file.sha256[:16]}")
    sys.modules[module.__name__] = module
    label = f"<{file.sha256[:8]}>/{file.name}"
    try:
        lines = decode_source(file.data).splitlines(keepends=True)
        linecache.cache[label] = (len(file.data), None, lines, label)  # for tracebacks
        with redirect_stdout(sys.stderr):  # stdout may be for --json alone
            exec(compile(file.data, label, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == label]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        cause = error.msg if isinstance(error, SyntaxError) else error
        alone = isinstance(error, ImportError) or "__file__" in str(error)
        raise InputError(
            f"The plug-in {file.name} does not load{f', line {line}' if line else ''}: "
            f"{type(error).__name__}: {cause}"
            + (". It runs without the files beside it, and can import what is installed." * alone)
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
    own = [problem, *problem.methods] if problem else []
    for part in [*own, *(method for group in methods.values() for method in group)]:
        if fault := _fault(part):
            raise InputError(f"The plug-in {file.name}: {fault}.")
    return Plugin(file, problem, methods)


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
    for function in ("solve",) if isinstance(part, Method) else ("build", "evaluate"):
        if not callable(getattr(part, function)):
            return f"the {function} of {part.name} must be a function"
    return None
