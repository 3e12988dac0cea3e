"""One YAML file: a Hydra config, or an experiment written as grids.

It is read as people mean it, without the surprises of YAML 1.1.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile, decode

ENDINGS = (".yaml", ".yml")
_GLOBAL = re.compile(r"\s*#\s*@package\s+_global_\s")
_MAX_BYTES = 2**24
_MAX_VALUES = 5_000_000
_ODD_SPACE = re.compile(r"^[ -]*([\w.,]+:)?\u00a0", re.MULTILINE)
_FIXES = {
    "'\\t'": "Indent with spaces, not tabs.",
    "escape": "Put a path with backslashes in single quotes.",
}
_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


@dataclass(frozen=True)
class ConfigFile:
    path: Path
    text: str
    content: Any

    @classmethod
    def read(cls, path: Path) -> Self:
        text = _read_text(path)
        return cls(path, text, _parse(text, path))

    @property
    def is_global(self) -> bool:
        """Whether it starts with Hydra's `# @package _global_`."""
        return bool(_GLOBAL.match(self.text + "\n"))

    @property
    def comment(self) -> str:
        """Its first comment before any key, or nothing."""
        found = re.match(r"(?:\s*#\s*@.*)*\s*#\s*([^@\s].*)", self.text)
        return found[1].strip() if found else ""

    @property
    def lists_grids(self) -> bool:
        content = self.content
        return isinstance(content, list) or (isinstance(content, dict) and "grids" in content)

    @property
    def is_for_hydra(self) -> bool:
        """Tells the two kinds of experiment apart. A grid chooses its family by `problem: NAME`."""
        content = self.content or {}
        if self.lists_grids or not isinstance(content, dict):
            return False
        if {"defaults", "hydra"} & content.keys():
            return True
        return self.is_global and isinstance(content.get("problem", {}), dict)


def without_ending(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(ENDINGS) else name


class _Loader(yaml.SafeLoader):
    """`1:30`, `no` and `010` stay text, and `1e-3` is a number."""

    yaml_implicit_resolvers: Any = {  # noqa: RUF012 - PyYAML looks it up on the class
        None: [(_TAG + kind, re.compile(f"({pattern})$")) for kind, pattern in _SCALARS.items()]
    }


def _read_text(path: Path) -> str:
    data = InputFile.read(path).data
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is larger than 16 MiB, the limit for a config file.")
    return decode(data, str(path))


def _parse(text: str, path: Path) -> Any:
    if pasted := _ODD_SPACE.search(text):  # YAML would take it for part of a key
        line = text.count("\n", 0, pasted.end()) + 1
        raise InputError(
            f"{path}, line {line}: the line has a no-break space. Replace it with an ordinary "
            "space."
        )
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        _check(root, {})
        return root and loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        fix = next((fix for sign, fix in _FIXES.items() if sign in str(error.problem)), None)
        raise InputError(f"{path}{where}: {error.problem}. {fix or 'Correct the YAML.'}") from None
    except Exception as error:  # a value with an explicit tag can fail in any way
        raise InputError(f"{path} is not readable YAML: {str(error).splitlines()[0]}.") from None


def _check(node: yaml.Node | None, sizes: dict[int, int]) -> int:
    """Refuses repeated keys, and counts values: with aliases, a short file can hold billions."""
    if not isinstance(node, yaml.CollectionNode):
        return 1
    if id(node) not in sizes:
        children = node.value
        if isinstance(node, yaml.MappingNode):
            _refuse_repeats([key for key, _ in children if isinstance(key, yaml.ScalarNode)])
            children = [child for pair in children for child in pair]
        sizes[id(node)] = 1 + sum(_check(child, sizes) for child in children)
    if sizes[id(node)] > _MAX_VALUES:
        raise ValueError("its aliases expand to too many values")
    return sizes[id(node)]


def _refuse_repeats(keys: list[yaml.ScalarNode]) -> None:
    seen = set()
    for key in keys:
        if key.value in seen:
            problem = f"the key {key.value} is given twice"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        seen.add(key.value)
