"""Hashes the code that some functions can reach, one top-level statement at a time.

The names of files do not count, so a plug-in keeps its version when it is renamed or moved.
"""

import contextlib
import functools
import sys
from collections.abc import Iterator, Sequence
from enum import Enum
from types import FunctionType, MethodType
from typing import Any, NamedTuple

from coverlab.plugins.bundle import PrivatePackage
from coverlab.plugins.modules import (
    OWN_PACKAGE,
    Module,
    find_importable,
    installed_versions,
    submodule_names,
)
from coverlab.plugins.outline import Statement, digest, function_in, joined
from coverlab.plugins.registry import FAMILIES

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_DEEPEST = 20


class Target(NamedTuple):
    """What a reference leads to. Without a module, `name` is in a library or is built in."""

    module: Module | None
    name: str
    statements: Sequence[Statement] = ()


class Reach:
    """`own` names the installed packages whose source counts, as coverlab's does."""

    def __init__(self, own: Sequence[str] = ()) -> None:
        self._own = {OWN_PACKAGE, *own}
        self._reached: dict[Module, dict[int, Statement]] = {}
        self._links: dict[Module | None, set[tuple[str, Module | None, str]]] = {}
        self._waiting: list[tuple[Module, Statement]] = []
        self._followed: dict[Module, set[str]] = {}
        self._loaded: set[Module] = set()
        self._libraries: set[str] = set()
        self._homes: list[str] = []
        # Statements that run at import, each with the objects that it may change.
        self._changing: list[tuple[Module, Statement, set[int]]] = []
        self._everything = False

    def add_module(self, name: str) -> None:
        """What importing it does, by the name under which it has been imported."""
        self._homes.append(name)
        if module := self._imported(name):
            self._load(module)

    def add_neighbour(self, name: str) -> bool:
        """The same for another plug-in, if it shares a module. True if that added any code."""
        before, module = self._hashes(), PrivatePackage.module_named(name)
        if module and not self._loaded.isdisjoint(module.bundle.modules.values()):
            self._load(module)
        return self._hashes() != before

    def add_named(self, role: str, reference: str) -> None:
        """A definition in coverlab, which need not have been imported."""
        name, _, attribute = reference.partition(":")
        self._follow(None, role, self._attribute(self._find(name), name, [attribute]))

    def add(self, role: str, value: Any, depth: int = 0) -> None:
        """A function or a class, with any values that it has been given outside its own text."""
        inner: dict[Any, Any] = {}
        if type(value) in _PLAIN:
            self._follow(None, role, [Target(None, repr(value))])
        elif targets := self._global(value):
            self._follow(None, role, targets)
        elif isinstance(value, FunctionType):
            self._follow(None, role, self._defining(value))
            inner = {**vars(value), "=": [value.__defaults__, value.__kwdefaults__]}
            for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
                with contextlib.suppress(ValueError):  # it was never set
                    own = cell.cell_contents
                    # This may be the function's state, which differs between processes.
                    is_state = isinstance(own, list | dict) and not self._global(own)
                    inner[name] = ... if is_state else own
        elif isinstance(value, Enum):
            inner = {value.name: type(value)}
        elif isinstance(value, functools.partial):
            inner = {"(": value.func, "*": value.args, "**": value.keywords}
        elif isinstance(value, MethodType):
            inner = {"(": value.__func__, ".": value.__self__}
        elif type(value) in (list, tuple, dict):
            inner = dict(enumerate(value.items() if isinstance(value, dict) else value))
        else:
            self._everything = True
        self._everything |= depth > _DEEPEST
        for name, part in inner.items() if depth <= _DEEPEST else ():
            if part is not value:
                self.add(f"{role}/{name}", part, depth + 1)

    def version(self) -> str:
        """A hash of all that has been reached, and of which module each name leads to."""
        hashes = self._hashes()
        links = [
            [hashes.get(module, ""), use, hashes.get(target, ""), name]
            for module, own in self._links.items()
            for use, target, name in own
        ]
        return digest([sorted(hashes.values()), sorted(links)])

    def parts(self) -> dict[str, str]:
        """A hash for each of a plug-in's files and each other package, to tell what changed."""
        parts: dict[str, list[str]] = {}
        for module, own in self._hashes().items():
            if module:
                parts.setdefault(module.path if module.bundle else module.top, []).append(own)
        return {part: digest(sorted(own)) for part, own in sorted(parts.items())}

    def _hashes(self) -> dict[Module | None, str]:
        self._finish()
        return {
            module: digest([s.digest for s in module.outline.statements if id(s) in found])
            for module, found in self._reached.items()
            if found
        }

    def packages(self) -> dict[str, str]:
        """The installed packages that the user's code imports, with their versions."""
        self._finish()
        return {n: v for top in sorted(self._libraries) for n, v in installed_versions(top).items()}

    def _finish(self) -> None:
        whole: set[Module] = set()
        while True:
            for module in self._loaded - whole if self._everything else ():
                whole.add(module)
                if module.top == OWN_PACKAGE:
                    continue
                self._take(module, module.outline.statements)
                for other in filter(None, map(self._find, submodule_names(module))):
                    self._load(other)
            while self._waiting:
                module, statement = self._waiting.pop()
                if statement.reflects and module.top == OWN_PACKAGE:
                    self._take_families()
                self._everything |= statement.reflects and module.top != OWN_PACKAGE
                self._load_all(module, statement.loads)
                followed = self._followed.setdefault(module, set())
                for use in set(statement.uses) - followed:
                    followed.add(use)
                    self._follow(module, use, self._resolve(module, use))
            reached = {each for found in self._reached.values() for each in found}
            for module, statement, objects in self._changing:
                self._take(module, [] if reached.isdisjoint(objects) else [statement])
            if not (self._waiting or (self._everything and self._loaded - whole)):
                return

    def _take_families(self) -> None:
        """For a plug-in that calls one of coverlab's methods, which are looked up by name."""
        if families := self._find(FAMILIES):
            for module in filter(None, map(self._find, submodule_names(families))):
                self._take(module, module.outline.statements)

    def _follow(
        self, source: Module | None, use: str, targets: Iterator[Target] | list[Target]
    ) -> None:
        for module, name, statements in targets:
            if module != source or module is None:
                self._links.setdefault(source, set()).add((use, module, name))
            if module:
                self._take(module, statements)
                self._load(module)

    def _take(self, module: Module, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if id(statement) not in (reached := self._reached.setdefault(module, {})):
                reached[id(statement)] = statement
                self._waiting.append((module, statement))

    def _load(self, module: Module) -> None:
        """Any statement that runs at the import of a user's module may change what others do."""
        if module not in self._loaded:
            self._loaded.add(module)
            for statement in module.outline.statements:
                if statement.effect or (
                    module.top != OWN_PACKAGE and self._acts(module, statement)
                ):
                    self._take(module, [statement])
            self._load_all(module, [".:", *module.outline.loads])

    def _load_all(self, module: Module, references: Sequence[str]) -> None:
        for reference in references if module.top != OWN_PACKAGE else ():
            for name in module.imported(reference):
                found = self._find(name, module, is_relative=reference.startswith("."))
                if found is None and "." not in name:
                    self._libraries.add(name)
                elif found and found.top != OWN_PACKAGE:
                    self._load(found)

    def _acts(self, module: Module, statement: Statement) -> bool:
        """Whether it calls code of the user's that changes variables, as a registry does.

        If not, it still counts once a list or the like is reached that this code could change.
        """
        called = list(self._users(module, statement.calls))
        if not called or any(each.is_variable for _, each in called):
            return bool(called)
        seen = {id(each): each for _, each in called}
        for owner, each in called:
            if each.writes or each.reflects:
                return True
            new = [pair for pair in self._users(owner, each.uses) if id(pair[1]) not in seen]
            seen |= {id(own): own for _, own in new}
            called += new
        seen |= {id(own): own for _, own in self._users(module, statement.passes)}
        self._changing.append((module, statement, {i for i, own in seen.items() if own.is_mutable}))
        return False

    def _users(self, module: Module, uses: Sequence[str]) -> Iterator[tuple[Module, Statement]]:
        for owner, _, statements in (t for use in uses for t in self._resolve(module, use)):
            if owner and owner.top != OWN_PACKAGE:
                yield from ((owner, statement) for statement in statements)

    def _resolve(
        self, module: Module, reference: str, seen: tuple[Any, ...] = ()
    ) -> Iterator[Target]:
        name, _, attributes = reference.partition(":")
        path = attributes.split(".") if attributes else []
        if not name:
            return self._attribute(module, "", path, seen, is_global=True)
        full = module.absolute(name)
        if not full and path:  # from . import x, in a file that is in no package
            full, *path = path
        found = self._find(full, module, is_relative=name.startswith("."))
        return self._attribute(found, full, path, seen)

    def _attribute(
        self,
        module: Module | None,
        name: str,
        path: Sequence[str],
        seen: tuple[Any, ...] = (),
        *,
        is_global: bool = False,
    ) -> Iterator[Target]:
        if module is None:
            yield Target(None, ".".join([name, *path]))
            return
        if (step := (module, is_global, *path)) in seen:
            return
        outline, seen = module.outline, (*seen, step)
        if not path or path[0] == "__dict__":  # the module itself is handed on
            yield Target(module, "", outline.statements)
            further = [each for own in outline.aliases.values() for each in own]
            for child in filter(None, (self._find(n, module) for n in self._children(module))):
                yield from self._attribute(child, "", [], seen)
        else:
            first, *rest = path
            further = [joined(each, rest) for each in outline.aliases.get(first, ())]
            for starred in outline.aliases.get("*", ()):
                other = self._find(module.absolute(starred[:-1]), module)
                if other:
                    yield Target(other, "*", other.outline.bindings.get("__all__", ()))
                    yield from self._attribute(other, "", path, seen, is_global=True)
                else:
                    further.append(joined(starred, path))
            if statements := outline.bindings.get(first):
                yield Target(module, first, statements)
            inner = None if is_global else self._find(f"{module.name}.{first}", module)
            if inner:
                yield from self._attribute(inner, "", rest, seen)
            elif not (
                is_global or statements or further or "*" in outline.aliases
            ):  # it is made in some other way
                yield Target(module, "", outline.statements)
        for reference in further:
            yield from self._resolve(module, reference, seen)

    def _children(self, package: Module) -> list[str]:
        names = package.bundle.modules if package.bundle else submodule_names(package)
        return [name for name in names if name.rpartition(".")[0] == package.name]

    def _find(
        self, name: str, importer: Module | None = None, *, is_relative: bool = False
    ) -> Module | None:
        bundle = importer and importer.bundle
        if bundle and (is_relative or bundle.provides(name, importer)):
            found: Module | None = bundle.modules.get(name)
            return found
        return find_importable(name, even_installed=name.partition(".")[0] in self._own)

    def _imported(self, name: str) -> Module | None:
        return PrivatePackage.module_named(name) or self._find(name)

    def _global(self, value: Any) -> list[Target]:
        """If the value has a name in the module that made it, or in a plug-in's."""
        for home in (str(getattr(value, "__module__", "")), *self._homes):
            for name, own in getattr(sys.modules.get(home), "__dict__", {}).items():
                if own is value and not name.startswith("__"):
                    return list(self._attribute(self._imported(home), home, [name]))
        return []

    def _defining(self, function: FunctionType) -> list[Target]:
        """The text of a function that has no name of its own."""
        home, code = function.__globals__.get("__name__", ""), function.__code__
        if (module := self._imported(home)) is None:
            return [Target(None, f"{home}.{code.co_qualname}")]
        text = function_in(module.source, code)
        self._everything |= text is None
        return [Target(module, text.digest, [text]) if text else Target(module, "")]
