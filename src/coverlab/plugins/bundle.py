"""A plug-in file with the user's modules that it imports, as one value that can be stored and sent.

It runs from those bytes, so an edit during a sweep changes nothing. Its modules are imported under
a private name, so they meet neither the calling program's modules nor another version of their own.
"""

import builtins
import functools
import hashlib
import importlib
import io
import linecache
import re
import sys
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.core.scratch import scratch_folder
from coverlab.inputs.files import InputFile
from coverlab.plugins.modules import Module, find_in, search_path
from coverlab.plugins.outline import digest, outline

# The start of a module's `__file__`, which is on no disk.
FOLDER = "/<plug-in "
_PREFIX = "coverlab_plugin_"
PRIVATE_NAME = re.compile(rf"{_PREFIX}\w+\.")
_INIT = "__init__.py"


def read_bundles(path: PathLike) -> list[InputFile]:
    """A folder stands for those of its files that define PROBLEM or METHODS."""
    place = user_path(path)
    if not place.is_dir():
        return [_bundled(place)]
    files = [file for file in sorted(place.glob("[!.]*.py")) if _defines_plugin(file)]
    if not (files or (place / _INIT).is_file()):
        raise InputError(f"No Python file in the folder {path} defines PROBLEM or METHODS.")
    return list(map(_bundled, files or [place / _INIT]))


def zipped(name: str, files: Mapping[str, bytes], entry: str = "") -> InputFile:
    """The archive's comment names the file to run."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = entry.encode()
        for path, source in sorted(files.items()):
            member = zipfile.ZipInfo(path)
            member.create_system = 3  # with its fixed date, the same bytes on every machine
            archive.writestr(member, source)
    return InputFile(name, hashlib.sha256(packed.getvalue()).hexdigest(), packed.getvalue())


def _defines_plugin(path: Path) -> bool:
    """A file that does not parse counts if it has the word, so that its fault is shown."""
    source = InputFile.read(path).data
    found = outline(source)
    return any(
        name in found.bindings if found.parses else name.encode() in source
        for name in ("PROBLEM", "METHODS")
    )


def _bundled(path: Path) -> InputFile:
    file = InputFile.read(path)
    if _is_archive(file):
        return file
    importlib.invalidate_caches()
    folder = package = path.resolve().parent
    while (package / _INIT).is_file() and package != package.parent:
        package = package.parent
    folders = [str(folder), str(package), *search_path()]
    entry = Bundle(file).entry
    # Not the plug-in itself, which may be named after the package that it wraps.
    found: dict[str, Module | None] = {entry.name: None}
    waiting = [entry]
    while waiting:
        module = waiting.pop()
        inner = (each for statement in module.outline.statements for each in statement.loads)
        for name in (n for each in (*module.outline.loads, *inner) for n in module.imported(each)):
            if name not in found:
                found[name] = own = find_in(folders, name)
                waiting += [own] if own else []
    files = {module.path: module.source for module in found.values() if module}
    return zipped(file.name, files | {entry.path: file.data}, entry.path) if files else file


def _is_archive(file: InputFile) -> bool:
    return file.data.startswith(b"PK\x03\x04")


class Bundle:
    """`entry` is the plug-in's own file."""

    def __init__(self, file: InputFile) -> None:
        entry = f"{file.name.removesuffix('.py').replace('.', '_')}.py"
        self.file, self.files = file, {entry: file.data}
        if _is_archive(file):
            try:
                with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
                    entry = archive.comment.decode(errors="replace")
                    self.files = {path: archive.read(path) for path in archive.namelist()}
            except zipfile.BadZipFile:
                raise InputError(f"The plug-in {file.name} is a damaged zip archive.") from None
        if entry not in self.files:
            raise InputError(
                f"The plug-in {file.name} is a zip archive, which is how the store keeps a copy of "
                "an installed package. Install that package, or give a Python file or a folder."
            )
        self.modules = {}
        for path, source in self.files.items():
            name = path.removesuffix(f"/{_INIT}").partition(".")[0].replace("/", ".")
            self.modules[name] = Module(name, path, source, bundle=self)
        self.entry = self.modules[entry.removesuffix(".py")]

    def provides(self, name: str, importer: Module) -> bool:
        """A file that imports its own name means the installed package of that name."""
        top = name.partition(".")[0]
        return top in self.modules and not (top == importer.name == self.entry.name)

    def agrees_with(self, other: "Bundle") -> bool:
        return all(other.modules.get(name, own) == own for name, own in self.modules.items())


@functools.lru_cache(maxsize=256)
def packages(files: tuple[InputFile, ...]) -> dict[InputFile, "PrivatePackage"]:
    """Bundles share their modules, as imports do, unless two of one name differ."""
    groups: list[list[Bundle]] = []
    bundles = list(map(Bundle, files))
    # A stored file has its hash for a name, and another may import it under the real one.
    names = {m.source: m.path for own in bundles for m in own.modules.values() if m != own.entry}
    for bundle in bundles:
        if bundle.file.name == bundle.file.sha256 and "/" not in names.get(bundle.file.data, "/"):
            bundle = Bundle(replace(bundle.file, name=names[bundle.file.data]))
        group = next((own for own in groups if all(map(bundle.agrees_with, own))), None)
        groups.append([bundle]) if group is None else group.append(bundle)
    return {bundle.file: PrivatePackage.of(group) for group in groups for bundle in group}


class PrivatePackage:
    """A package that has the modules of some bundles. It is also their finder and loader."""

    _known: dict[str, "PrivatePackage"] = {}  # noqa: RUF012

    def __init__(self, name: str, bundles: Sequence[Bundle]) -> None:
        self._name, self.bundles = name, {bundle.file: bundle for bundle in bundles}
        self._modules = {n: m for bundle in reversed(bundles) for n, m in bundle.modules.items()}
        root = sys.modules[name] = ModuleType(name)
        root.__path__ = []
        sys.meta_path.insert(0, self)

    @classmethod
    def of(cls, bundles: Sequence[Bundle]) -> "PrivatePackage":
        name = _PREFIX + digest([[each.file.sha256, each.entry.name] for each in bundles])
        if name not in cls._known:
            cls._known[name] = cls(name, bundles)
        return cls._known[name]

    @classmethod
    def module_named(cls, private_name: str) -> Module | None:
        package, _, name = private_name.partition(".")
        return cls._known[package]._modules.get(name) if package in cls._known else None

    def load(self, file: InputFile) -> ModuleType:
        return importlib.import_module(f"{self._name}.{self.bundles[file].entry.name}")

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if not (name.startswith(f"{self._name}.") and (module := self.module_named(name))):
            return None
        place = f"{FOLDER}{self._name[-8:]}>/{module.path}"
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=place, is_package=place.endswith(f"/{_INIT}"))
        if module.path == _INIT:  # its siblings are at the top
            spec.submodule_search_locations = None
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        """Only a compiled module needs a file, which can go as soon as it is loaded."""
        module = self._modules[spec.name.partition(".")[2]]
        if not module.path.endswith(tuple(EXTENSION_SUFFIXES)):
            return None
        with scratch_folder() as folder:
            file = folder / "module.so"
            file.write_bytes(module.source)
            loader = ExtensionFileLoader(spec.name, str(file))
            made = loader.create_module(ModuleSpec(spec.name, loader, origin=str(file)))
        loader.exec_module(made)
        return made

    def exec_module(self, made: ModuleType) -> None:
        module, place = self._modules[made.__name__.partition(".")[2]], str(made.__file__)
        if not module.path.endswith(tuple(EXTENSION_SUFFIXES)):
            lines = decode_source(module.source).splitlines(keepends=True)
            linecache.cache[place] = (len(module.source), None, lines, place)  # for tracebacks
            importer = functools.partial(self._import, module)
            vars(made)["__builtins__"] = vars(builtins) | {"__import__": importer}
            exec(compile(module.source, place, "exec", dont_inherit=True), vars(made))

    def _import(
        self,
        importer: Module,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Any = (),
        level: int = 0,
    ) -> Any:
        if level == 0 and importer.bundle.provides(name, importer):
            module = __import__(f"{self._name}.{name}", fromlist=fromlist)
            if fromlist == []:  # from C code such as pickle's, which then looks for the plain name
                sys.modules[name] = sys.modules[f"{self._name}.{name}"]
            return module if fromlist else sys.modules[f"{self._name}.{name.partition('.')[0]}"]
        if globals is None:  # a call, and no import statement
            _refuse_computed(name)
        module = __import__(name, globals, locals, fromlist, level)
        if module is not importlib:
            return module
        stand_in = ModuleType(module.__name__)
        own = functools.partial(self._import_module, importer)
        vars(stand_in).update(import_module=own, __getattr__=functools.partial(getattr, module))
        return stand_in

    def _import_module(self, importer: Module, name: str, package: str | None = None) -> ModuleType:
        if importer.bundle.provides(name, importer):
            return importlib.import_module(f"{self._name}.{name}")
        _refuse_computed(name)
        return importlib.import_module(name, package)


def _refuse_computed(name: str) -> None:
    if not name.startswith(".") and find_in(search_path(), name):
        raise ImportError(f"{name} is imported by a computed name, so edits would go unnoticed")
