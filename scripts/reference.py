"""Writes the manual's reference for the commands, the keys and the Python interface.

Run it with `make reference`. A test fails while the pages differ from the code.
"""

import ast
import importlib
import inspect
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperArgument

from coverlab.api.configs import Catalogue, Key, open_catalogue
from coverlab.cli.commands import app

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_GENERATED = "<!-- Generated from the code by `make reference`. Edit the code, not this page. -->"
_MODULES = ("coverlab", "coverlab.mip", "coverlab.testing")
# An option that more commands than this share is described once.
_MOST_REPEATS = 2
_WIDTH = 100
_TABLES = {"Args": "Argument", "Attributes": "Attribute"}


def pages() -> dict[str, str]:
    with open_catalogue() as catalogue:
        keys = list(_keys(catalogue))
    parts = {"commands.md": _commands(), "keys.md": keys, "python.md": _python()}
    return {name: "\n\n".join([_GENERATED, *own]) + "\n" for name, own in parts.items()}


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    options = {name: list(_options(command)) for name, command in group.commands.items()}
    counts = Counter(option for own in options.values() for option in own)
    shared = [option for option, count in counts.items() if count > _MOST_REPEATS]
    yield "# Commands"
    yield "`coverlab COMMAND --help` prints the same text. `coverlab --version` gives the version."
    summaries = (
        (f"[`{name}`](#{name})", _text(command.help.partition("\n\n")[0]))
        for name, command in group.commands.items()
    )
    yield _table(["Command", "What it does"], summaries)
    for name, command in group.commands.items():
        arguments = [each for each in command.params if isinstance(each, TyperArgument)]
        yield f"## {name}"
        yield _code([" ".join(["coverlab", name, "[OPTIONS]", *(a.metavar for a in arguments)])])
        yield from map(_help_paragraph, inspect.cleandoc(command.help).split("\n\n"))
        rows = [(re.sub(r"[][]", "", each.metavar), each.help) for each in arguments]
        rows += [option for option in options[name] if option not in shared]
        if rows:
            yield _table(["Argument", "Meaning"], ((f"`{a}`", _text(b)) for a, b in rows))
        if common := [option[0] for option in options[name] if option in shared]:
            names = ", ".join(f"`{re.findall(r'--[a-z-]+', each)[0]}`" for each in common)
            yield f"[Shared options](#shared-options): {names}."
    yield "## Shared options"
    yield _table(["Option", "Meaning"], ((f"`{a}`", _text(b)) for a, b in shared))


def _options(command: Any) -> Iterator[tuple[str, str]]:
    context = typer.Context(command)
    for option in command.params:
        if not isinstance(option, TyperArgument) and (record := option.get_help_record(context)):
            default = f" Default: {option.default}." if "[default: " in record[1] else ""
            yield record[0], option.help + default


def _help_paragraph(paragraph: str) -> str:
    """In a command's help, \\b starts examples, whose lines are kept."""
    if paragraph.startswith("\b"):
        return _code(paragraph.splitlines()[1:])
    return _text(paragraph)


def _keys(catalogue: Catalogue) -> Iterator[str]:
    yield "# Config keys"
    yield (
        "Set a key with `key=value` in `coverlab solve` or `coverlab run`. `coverlab list FAMILY` "
        "prints these tables, for a plug-in too. A dash means null: the key is then unused, or "
        "has the default that its meaning gives."
    )
    yield "## Common keys"
    yield _key_table(common := catalogue.common_keys())
    for problem in catalogue.problems():
        yield f"## {problem.name}"
        yield f"{_text(problem.summary)} See [the family's page](../families/{problem.name}.md)."
        yield _key_table(key for key in catalogue.family_keys(problem.name) if key not in common)
        methods = (
            (f"`{each.name}`", "exact" if each.exact else "heuristic", _text(each.summary))
            for each in problem.methods
        )
        yield _table(["Method", "Kind", "What it does"], methods)
        for method in (each for each in problem.methods if each.params.model_fields):
            yield f"With `method={method.name}`:"
            yield _key_table(catalogue.method_keys(problem.name, method))


def _key_table(keys: Iterable[Key]) -> str:
    rows = []
    for name, default, meaning in keys:
        value = default if isinstance(default, str) else json.dumps(default)
        shown = "-" if default is None else f"`{value}`"
        rows.append((f"`{name}`", shown, _text(meaning)))
    return _table(["Key", "Default", "Meaning"], rows)


def _python() -> Iterator[str]:
    yield "# Python interface"
    yield "These names stay stable between releases. All other modules are internal."
    for module in map(importlib.import_module, _MODULES):
        values = {name: getattr(module, name) for name in module.__all__}
        names = sorted(values, key=lambda name: (inspect.isclass(values[name]), name))
        yield f"## Module {module.__name__}"
        yield ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        for name in names:
            yield f"### {name}"
            yield from _definition(ast.parse(inspect.getsource(values[name])).body[0])


def _definition(node: Any) -> Iterator[str]:
    """From the source, where annotations and defaults stand as they were written."""
    if isinstance(node, ast.FunctionDef):
        yield _code(_signature(f"def {node.name}", node), "python")
        yield from _docstring(node)
        return
    members = {each.name: each for each in node.body if isinstance(each, ast.FunctionDef)}
    bases = f"({', '.join(map(ast.unparse, node.bases))})" if node.bases else ""
    fields = [_field(each) for each in node.body if isinstance(each, ast.AnnAssign)]
    lines = [f"class {node.name}{bases}", *(f"    {f}" for f in fields if not f.startswith("_"))]
    if "__init__" in members:
        lines = _signature(f"class {node.name}", members["__init__"], returns=False)
    yield _code(lines, "python")
    yield from _docstring(node)
    public = {each: ast.get_docstring(each) for name, each in members.items() if name[0] != "_"}
    if rows := [
        (f"`{_call(each)}`", _text(meaning)) for each, meaning in public.items() if meaning
    ]:
        yield _table(["Member", "Meaning"], rows)


def _docstring(node: Any) -> Iterator[str]:
    """A section, such as Args, is a title on a line of its own above indented entries."""
    for paragraph in (ast.get_docstring(node) or "").split("\n\n"):
        title, _, body = paragraph.partition(":\n    ")
        entries = [entry.partition(": ") for entry in re.split(r"\n    (?=\S)", body)]
        if title in _TABLES:
            rows = ((f"`{name}`", _text(meaning)) for name, _, meaning in entries)
            yield _table([_TABLES[title], "Meaning"], rows)
        elif title in ("Returns", "Raises"):
            yield f"**{title}:** {_text(body)}"
        else:
            yield paragraph


def _field(node: ast.AnnAssign) -> str:
    """A default is spelt out only if it is a plain value."""
    declared, default = f"{ast.unparse(node.target)}: {ast.unparse(node.annotation)}", node.value
    if isinstance(default, ast.Call) and ast.unparse(default.func) == "field":
        given = {keyword.arg: keyword.value for keyword in default.keywords}
        default = given.get("default") or given.get("default_factory")
    if default is None:
        return declared
    plain = isinstance(default, ast.Constant | ast.Tuple | ast.Attribute)
    return f"{declared} = {ast.unparse(default) if plain else '...'}"


def _parameters(node: ast.FunctionDef, *, typed: bool) -> list[str]:
    def written(argument: ast.arg, default: ast.expr | None = None, stars: str = "") -> str:
        kind = f": {ast.unparse(argument.annotation)}" if typed and argument.annotation else ""
        value = f"{' = ' if kind else '='}{ast.unparse(default)}" if default else ""
        return f"{stars}{argument.arg}{kind}{value}"

    given = node.args
    defaults = [*(None for _ in given.args[len(given.defaults) :]), *given.defaults]
    parts = [written(*pair) for pair in zip(given.args, defaults, strict=True)]
    if given.vararg or given.kwonlyargs:
        parts.append(written(given.vararg, stars="*") if given.vararg else "*")
    parts += [written(*pair) for pair in zip(given.kwonlyargs, given.kw_defaults, strict=True)]
    parts += [written(given.kwarg, stars="**")] if given.kwarg else []
    return [part for part in parts if part not in ("self", "cls")]


def _signature(head: str, node: ast.FunctionDef, *, returns: bool = True) -> list[str]:
    parts = _parameters(node, typed=True)
    result = f" -> {ast.unparse(node.returns)}" if returns and node.returns else ""
    line = f"{head}({', '.join(parts)}){result}"
    if len(line) <= _WIDTH:
        return [line]
    return [f"{head}(", *(f"    {part}," for part in parts), f"){result}"]


def _call(node: ast.FunctionDef) -> str:
    if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
        return node.name
    return f"{node.name}({', '.join(_parameters(node, typed=False))})"


def _text(text: str) -> str:
    """On one line, and with nothing outside backticks that Markdown would take for markup."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = (re.sub(r"[*<$]", r"\\\g<0>", part) for part in parts[::2])
    return "`".join(parts)


def _code(lines: Iterable[str], language: str = "") -> str:
    return "\n".join([f"```{language}", *lines, "```"])


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---" for _ in header], *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(own)} |" for own in cells)


if __name__ == "__main__":
    for page, content in pages().items():
        (FOLDER / page).write_text(content, encoding="utf-8")
