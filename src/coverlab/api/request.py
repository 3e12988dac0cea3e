"""Reads the arguments that `solve` and `run` share."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.paths import user_path
from coverlab.problems.plugins import using_plugins
from coverlab.problems.registry import check_plugins
from coverlab.sweep.axes import Axis, Grid, override
from coverlab.sweep.experiment import Experiment, load_experiment, parse_grid
from coverlab.sweep.overrides import parse_override

PathLike = str | os.PathLike[str]
Argument = PathLike | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """`words` is what was asked, for the store's list of sweeps."""

    experiment: Experiment
    overrides: Grid
    words: list[Any]


def read_request(arguments: Sequence[Argument]) -> Request:
    """Takes an experiment's name or file, "key=value" overrides, lists of those, and mappings."""
    groups = (each if isinstance(each, list | tuple) else [each] for each in arguments)
    words: list[Any] = [word for group in groups for word in group]
    references: list[str] = []
    axes: list[Axis] = []
    for word in words:
        if isinstance(word, Mapping):
            axes.extend(parse_grid(word))
        elif not isinstance(word, str | os.PathLike):
            raise InputError(f"Cannot read {word!r}. Give 'key=value', or a mapping of keys.")
        elif isinstance(word, str) and _is_override(word):
            axes.append(parse_override(word))
        else:
            references.append(os.fspath(word))
    if len(references) > 1:
        raise InputError(
            f"Cannot read {references[1]!r}: there can be one experiment, and the rest is "
            "key=value. Put no spaces around = or after commas."
        )
    experiment = load_experiment(references[0]) if references else Experiment()
    logged = [dict(word) if isinstance(word, Mapping) else os.fspath(word) for word in words]
    return Request(experiment, override([], axes), logged)


@contextmanager
def plugged_in(paths: Sequence[PathLike] | PathLike) -> Iterator[None]:
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    with using_plugins([InputFile.read(path) for path in paths]):
        check_plugins()
        yield


def _is_override(word: str) -> bool:
    if word.lower().endswith((".yaml", ".yml")) and os.path.isfile(user_path(word)):  # noqa: PTH113
        return False
    return "=" in word or (word.startswith("~") and "/" not in word[:2])
