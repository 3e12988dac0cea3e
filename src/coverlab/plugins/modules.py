"""Finds a module's source without importing it, and tells a user's code from installed packages."""

import contextlib
import functools
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from coverlab.plugins.outline import Outline, outline

OWN_PACKAGE = "coverlab"
_SITES = ("site-packages", "dist-packages")


@dataclass(frozen=True)
class Module:
    """`path` is its file below the folder that it is imported from.

    A package has `folders` if it is on disk, and a plug-in's module has its `bundle`.
    """

    name: str
    path: str
    source: bytes = field(repr=False)
    folders: Sequence[str] = field(default=(), compare=False)
    bundle: Any = field(default=None, compare=False, repr=False)

    @functools.cached_property
    def outline(self) -> Outline:
        return outline(self.source)

    @functools.cached_property
    def top(self) -> str:
        return self.name.partition(".")[0]

    def absolute(self, name: str) -> str:
        """The full name of a module that this one imports."""
        rest = name.lstrip(".")
        if not (level := len(name) - len(rest)):
            return name
        package = self.path.split("/")[:-1]
        return ".".join(filter(None, [*package[: len(package) + 1 - level], rest]))

    def imported(self, reference: str) -> Iterator[str]:
        """The modules that an import may load, from the top down."""
        name, _, attribute = reference.partition(":")
        parts = [part for part in (*self.absolute(name).split("."), attribute) if part]
        return (".".join(parts[: end + 1]) for end in range(len(parts)))


def search_path() -> list[str]:
    """PYTHONPATH, and whatever else this program searches before the standard library."""
    standard = sysconfig.get_path("stdlib")
    before = sys.path[: sys.path.index(standard)] if standard in sys.path else []
    named = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return [str(Path(folder).absolute()) for folder in dict.fromkeys([*named, *before])]


def find_in(folders: Sequence[str], name: str) -> Module | None:
    """The user's module in these folders, unless an installed package has that name there."""
    parent, _, last = name.rpartition(".")
    if parent:
        return _submodule(find_in(folders, parent), last)
    if name in sys.stdlib_module_names or name == OWN_PACKAGE:
        return None
    spec = PathFinder.find_spec(name, list(folders))
    # A folder without __init__.py is a package only if there is no other of that name.
    if spec and not spec.origin and (other := _spec(name)) and (other.origin or _installed(other)):
        return None
    return _read(name, spec) if spec and not _installed(spec) else None


@functools.cache
def find_importable(name: str, *, even_installed: bool = False) -> Module | None:
    """The module that `import` finds, if it may be edited in place, as after `pip install -e`."""
    parent, _, last = name.rpartition(".")
    if parent:
        return _submodule(find_importable(parent, even_installed=even_installed), last)
    spec = None if name in sys.stdlib_module_names else _spec(name)
    return _read(name, spec) if spec and (even_installed or not _installed(spec)) else None


def submodule_names(package: Module) -> Iterator[str]:
    for folder in package.folders:
        for path in sorted(Path(folder).rglob("*.py")):
            parts = path.relative_to(folder).with_suffix("").parts
            yield ".".join([package.name, *parts]).removesuffix(".__init__")


@functools.cache
def installed_versions(top: str) -> dict[str, str]:
    """Of the distributions that provide this package."""
    if top in sys.stdlib_module_names or _spec(top) is None:
        return {}
    with contextlib.suppress(metadata.PackageNotFoundError):
        return {top: metadata.version(top)}
    # Slower, since it reads the list of files of every distribution.
    return {name: metadata.version(name) for name in metadata.packages_distributions().get(top, ())}


def _spec(top: str) -> ModuleSpec | None:
    with contextlib.suppress(ImportError, ValueError):
        return importlib.util.find_spec(top)
    return None


def _submodule(package: Module | None, last: str) -> Module | None:
    spec = PathFinder.find_spec(last, list(package.folders)) if package else None
    return _read(f"{package.name}.{last}", spec) if package and spec else None


def _read(name: str, spec: ModuleSpec) -> Module | None:
    folders, loader = tuple(spec.submodule_search_locations or ()), spec.loader
    above = name.split(".")[: None if folders else -1]
    if not spec.origin:
        return Module(name, "/".join([*above, "__init__.py"]), b"", folders)
    try:
        source = loader.get_data(spec.origin)  # type: ignore[union-attr]
    except (OSError, AttributeError):  # importing it tells why
        return None
    return Module(name, "/".join([*above, Path(spec.origin).name]), source, folders)


def _installed(spec: ModuleSpec) -> bool:
    """A cluster's modules and `pip install --target` put installed packages on PYTHONPATH too."""
    place = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    if place.parent.name in _SITES or place.parent.parent.name in _SITES:
        return True
    lists = (each.read_text("RECORD") for each in metadata.distributions(path=[str(place.parent)]))
    starts = (f"{place.name}/", f"{place.name},")
    return any(line.startswith(starts) for files in lists for line in (files or "").splitlines())
