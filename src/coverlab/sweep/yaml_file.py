"""Reads YAML as people mean it, without the surprises of YAML 1.1."""

import re
from pathlib import Path
from typing import Any

import yaml

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.text import decode

_MAX_BYTES = 2**24
_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """`1:30`, `no` and `010` stay text, `1e-3` is a number, and a repeated key is an error."""

    yaml_implicit_resolvers: Any = {  # noqa: RUF012 - PyYAML looks it up on the class
        None: [(_TAG + kind, re.compile(f"({pattern})$")) for kind, pattern in _SCALARS.items()]
    }

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                problem = f"the key {key.value} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Any:
    data = InputFile.read(path).data
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is larger than 16 MiB, the limit for an experiment file.")
    try:
        content = yaml.load(decode(data, str(path)), _Loader)
        _count_values(content, [5_000_000])
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Correct the YAML.") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not readable YAML: {str(error).splitlines()[0]}.") from None
    return content


def _count_values(value: Any, left: list[int]) -> None:
    """Aliases let a short file stand for billions of values."""
    left[0] -= 1
    if left[0] < 0:
        raise ValueError("its aliases expand to too many values")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _count_values(item, left)
