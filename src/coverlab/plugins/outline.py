"""A module's top-level statements: what each defines, what it uses, and a hash of what it does.

A reference is "MODULE:a.b" for an attribute of an imported module, and ":a.b" for one of this
module's own names. Where the source leaves doubt, a statement is said to use more, never less.
"""

import ast
import contextlib
import functools
import hashlib
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

from coverlab.core.paths import cache_folder

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_IMPORTERS = ("import_module", "__import__", "resolve_name")
# With these, code can get at a definition without naming it.
_REFLECTION = re.compile(r"(:globals|:eval|:exec|:sys\.modules|sys:modules)\b")
# Calls that change nothing which a method could read, or make nothing that could be changed.
_LOGGING = ("debug", "info", "warn", "warning", "error", "exception", "log")
_INERT = ("getLogger", "Field", "field", "TypeVar", "compile", "auto")
_MUTABLE = (ast.List, ast.Dict, ast.Set, *_COMPREHENSIONS, ast.Call)
# Such decorators attach a function to another.
_ATTACHING = re.compile("overload|register")


@dataclass
class Statement:
    """`loads` are the imports in it. While its module is imported, it makes `calls`, to which it
    `passes` names.

    An `effect` is there for what it does, and not for a name. One that `writes` may change a
    module's variables when it is called, and one that `is_mutable` may be changed through any name.
    """

    digest: str
    is_variable: bool = False
    is_mutable: bool = False
    effect: bool = False
    writes: bool = False
    reflects: bool = False
    binds: list[str] = field(default_factory=list)
    uses: list[str] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)
    passes: list[str] = field(default_factory=list)
    loads: list[str] = field(default_factory=list)


@dataclass
class Outline:
    """`aliases` has the references that each imported name stands for, and under * the modules."""

    statements: list[Statement] = field(default_factory=list)
    aliases: dict[str, list[str]] = field(default_factory=dict)
    loads: list[str] = field(default_factory=list)
    parses: bool = True

    def __post_init__(self) -> None:
        self.bindings: dict[str, list[Statement]] = {}
        for statement in self.statements:
            for name in statement.binds:
                self.bindings.setdefault(name, []).append(statement)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def joined(reference: str, attributes: Sequence[str]) -> str:
    module, _, own = reference.partition(":")
    return f"{module}:{'.'.join(filter(None, [own, *attributes]))}"


@functools.lru_cache(maxsize=4096)
def outline(source: bytes) -> Outline:
    """Kept on disk too, since parsing a family's code takes longer than a small run."""
    folder = cache_folder()
    path = folder and folder / "outlines" / hashlib.sha256(_own_hash() + source).hexdigest()
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        if path:
            statements, *rest = json.loads(path.read_bytes())
            return Outline([Statement(*each) for each in statements], *rest)
    made = _parsed(source)
    with contextlib.suppress(OSError):
        if path:
            rows = [list(vars(statement).values()) for statement in made.statements]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps([rows, made.aliases, made.loads, made.parses]))
    return made


@functools.cache
def _own_hash() -> bytes:
    return hashlib.sha256(Path(__file__).read_bytes()).digest()


def _parsed(source: bytes) -> Outline:
    try:
        found = Outline()
        for node in _tree(source).body:
            _add(found, node)
        return Outline(found.statements, found.aliases, found.loads)
    except (SyntaxError, ValueError, RecursionError):  # a compiled module, or one that is faulty
        return Outline([Statement(hashlib.sha256(source).hexdigest(), effect=True)], parses=False)


def _tree(source: bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(source)


def function_in(source: bytes, code: CodeType) -> Statement | None:
    """The text of one function, such as a lambda, without the statement that it stands in."""
    last = max((line or 0, column or 0) for line, _, column, _ in code.co_positions())
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(_tree(source)):
            if isinstance(node, _FUNCTIONS) and getattr(node, "name", "<lambda>") == code.co_name:
                first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
                end = (node.end_lineno or 0, node.end_col_offset or 0)
                if first == code.co_firstlineno and (node.lineno, node.col_offset) <= last < end:
                    return _Reader(node).statement
    return None


def _add(found: Outline, node: ast.stmt) -> None:
    guard = ast.unparse(node.test) if isinstance(node, ast.If) and not node.orelse else ""
    if _is_comment(node) or guard == "__name__ == '__main__'":
        return
    is_typing, outer = guard.endswith("TYPE_CHECKING"), list(_statements(node, _FUNCTIONS))
    shared = _declared_global(node)
    for each in (each for each in _statements(node) if isinstance(each, _IMPORTS)):
        for name, reference, loaded in _imported(each):
            if each in outer or name in shared:
                found.aliases.setdefault(name, []).append(reference)
                found.loads += [] if is_typing else [loaded]
    if is_typing or isinstance(node, _IMPORTS):
        return
    statement = _Reader(node).statement
    found.statements.append(statement)
    statement.is_variable = not isinstance(node, _DEFINITIONS)
    statement.effect = _is_effect(node)
    statement.reflects |= isinstance(node, ast.ClassDef) and statement.effect
    imported = (a[0] for each in outer if isinstance(each, _IMPORTS) for a in _imported(each))
    statement.binds = sorted(_bound([node]).union(imported if statement.is_variable else ()))
    if _adds_methods(node):  # each of which is followed by itself
        statement.binds = ["METHODS"]
        statement.calls = [call for call in statement.calls if not call.startswith(":METHODS")]


def _is_effect(node: ast.AST) -> bool:
    if isinstance(node, _DEFINITIONS):
        metaclasses = (k.value for k in getattr(node, "keywords", ()) if k.arg == "metaclass")
        hooks = any(_last_name(each) != "ABCMeta" for each in metaclasses) or any(
            getattr(each, "name", None) == "__init_subclass__" for each in node.body
        )
        attaches = any(_ATTACHING.search(ast.unparse(each)) for each in node.decorator_list)
        return hooks or attaches or node.name == "_"
    if isinstance(node, ast.If | ast.Try | ast.ExceptHandler):
        inner = ast.iter_child_nodes(node)
        return any(_is_effect(each) for each in inner if not isinstance(each, ast.expr))
    if _adds_methods(node) or _is_comment(node) or isinstance(node, _IMPORTS):
        return False
    if isinstance(node, ast.Assign | ast.AnnAssign):
        parts = (part for target in _targets(node) for part in ast.walk(target))
        changes = any(isinstance(part, ast.Attribute | ast.Subscript) for part in parts)
        return changes or _bound([node]) == {"_"}
    return True


def _targets(node: ast.AST) -> list[Any]:
    return getattr(node, "targets", None) or [getattr(node, "target", getattr(node, "value", node))]


def _adds_methods(node: ast.AST) -> bool:
    return all(_root(target) == "METHODS" for target in _targets(node))


class _Reader:
    """Reads one statement, leaving out the names that are local to its functions."""

    def __init__(self, node: ast.stmt | ast.Lambda) -> None:
        self.statement = Statement(digest(_essence(node)))
        self._aliases: dict[str, list[str]] = {}
        for each in (each for each in _statements(node) if isinstance(each, _IMPORTS)):
            for name, reference, loaded in _imported(each):
                self._aliases.setdefault(name, []).append(reference)
                self.statement.loads.append(loaded)
        self._decorators = getattr(node, "decorator_list", ())
        self._visit(node, frozenset(), 0)
        self.statement.uses = sorted(set(self.statement.uses))
        self.statement.reflects |= any(map(_REFLECTION.match, self.statement.uses))

    def _visit(self, node: ast.AST, local: frozenset[str], depth: int) -> None:
        """`depth` counts the functions around the node. At 0, it runs at import."""
        statement = self.statement
        if isinstance(node, ast.Name):
            statement.uses += self._references(node, local)
            return
        if not node._fields or isinstance(node, ast.Constant):
            return
        statement.reflects |= getattr(node, "attr", None) == "__subclasses__"
        if isinstance(node, ast.Call):
            self._note_import(node)
        if depth:
            statement.writes |= _is_write(node, local, is_nested=depth > 1)
        else:
            self._note_at_import(node)
        if isinstance(node, ast.Attribute) and _chain(node):
            statement.uses += self._references(node, local)
            return
        if isinstance(node, ast.AnnAssign):  # pydantic looks up the names in a quoted type
            texts = (n.value for n in ast.walk(node.annotation) if isinstance(n, ast.Constant))
            statement.uses += [f":{name}" for t in texts for name in re.findall(r"[\w.]+", str(t))]
        body: list[ast.AST] = []
        if isinstance(node, _FUNCTIONS):
            body = [node.body] if isinstance(node, ast.Lambda) else [*node.body]
            arguments = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
            inner = (local | arguments | _bound(body)) - _declared_global(node)
            for child in body:
                self._visit(child, inner, depth + 1)
        for child in ast.iter_child_nodes(node):
            if child not in body:
                self._visit(child, local, depth)

    def _note_at_import(self, node: ast.AST) -> None:
        statement, called, passed = self.statement, getattr(node, "decorator_list", []), []
        if isinstance(node, ast.Call):
            called, passed = [node.func], [*node.args, *(each.value for each in node.keywords)]
            statement.reflects |= _last_name(node.func) in ("locals", "vars") and not passed
        statement.calls += [each for own in called for each in self._references(own, frozenset())]
        statement.passes += [each for own in passed for each in self._references(own, frozenset())]
        is_inert = node in self._decorators or _last_name(getattr(node, "func", node)) in _INERT
        statement.is_mutable |= isinstance(node, _MUTABLE) and not is_inert

    def _references(self, node: ast.AST, local: frozenset[str]) -> list[str]:
        name, *attributes = _chain(node) or [""]
        found = [joined(reference, attributes) for reference in self._aliases.get(name, ())]
        return found if name in local or not name else [*found, joined(f":{name}", attributes)]

    def _note_import(self, call: ast.Call) -> None:
        if _last_name(call.func) in _IMPORTERS:
            name = getattr(call.args[0], "value", None) if call.args else None
            if isinstance(name, str) and re.fullmatch(r"[\w.]+", name):
                self.statement.uses.append(f"{name}:")
                self.statement.loads.append(f"{name}:")
            else:
                self.statement.reflects = True


def _essence(node: Any) -> str:
    """Without positions, docstrings and the empty fields in which Python's versions differ."""
    kind = type(node)
    if kind is ast.Name:
        return str(node.id)
    if kind is ast.Constant:
        return repr(node.value)
    if kind is list:
        return f"[{','.join([_essence(each) for each in node if not _is_comment(each)])}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    parts = []
    for name in sorted(node._fields):
        value = getattr(node, name, None)
        if kind is ast.JoinedStr:
            value = [each for each in value or () if getattr(each, "value", None) != ""]
        elif name == "keywords" and _last_name(getattr(node, "func", node)) == "Field":
            value = [each for each in value or () if each.arg != "description"]
        if value is not None and name != "ctx" and (text := _essence(value)) != "[]":
            parts.append(f"{name}={text}")
    return f"{kind.__name__}({','.join(parts)})"


def _is_comment(node: object) -> bool:
    is_text = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_text or isinstance(node, ast.Pass)


def _imported(node: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, str, str]]:
    """Each name that it binds, the reference that this stands for, and one to what is loaded."""
    for alias in node.names:
        if isinstance(node, ast.Import):
            top = alias.name.partition(".")[0]
            yield alias.asname or top, f"{alias.name if alias.asname else top}:", f"{alias.name}:"
        else:
            reference = f"{'.' * node.level}{node.module or ''}:{alias.name.strip('*')}"
            yield alias.asname or alias.name, reference, reference


def _statements(node: Any, skipped: tuple[type, ...] = (ast.Lambda,)) -> Iterator[ast.AST]:
    """The node and the statements within it. Far quicker than a walk over every expression."""
    yield node
    if not isinstance(node, skipped):
        for name in ("body", "handlers", "cases", "orelse", "finalbody"):
            for inner in getattr(node, name, ()):
                yield from _statements(inner, skipped)


def _bound(body: Sequence[ast.AST]) -> set[str]:
    """The names that are assigned or defined in this scope itself."""
    names, waiting = set[str](), list(body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name):
            names.update([node.id] if isinstance(node.ctx, ast.Store) else ())
        elif isinstance(node, _DEFINITIONS):
            names.add(node.name)
        elif not isinstance(node, (ast.Lambda, *_COMPREHENSIONS)):
            waiting += ast.iter_child_nodes(node)
    return names


def _declared_global(node: ast.AST) -> set[str]:
    return {
        name for each in _statements(node) if isinstance(each, ast.Global) for name in each.names
    }


def _is_write(node: ast.AST, local: frozenset[str], *, is_nested: bool) -> bool:
    """A call such as `random.seed(1)` counts, unless it is in a function that is only returned."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        function = node.value.func
        on_global = isinstance(function, ast.Attribute) and _root(function) not in {*local, "super"}
        acts = on_global and not is_nested and _last_name(function) not in _LOGGING
        return acts or _root(function) == "setattr"
    if isinstance(node, ast.Attribute | ast.Subscript):
        return not isinstance(node.ctx, ast.Load) and _root(node) not in local
    return isinstance(node, ast.Global)


def _chain(node: ast.AST) -> list[str] | None:
    """The names of a.b.c, or None for any other expression."""
    if isinstance(node, ast.Attribute):
        return (start := _chain(node.value)) and [*start, node.attr]
    return [node.id] if isinstance(node, ast.Name) else None


def _last_name(node: ast.AST) -> str:
    return str(getattr(node, "attr", getattr(node, "id", "")))


def _root(node: ast.AST) -> str | None:
    """The a of a.b[c].d()."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else None
