"""Reads the arguments that `solve` and `run` share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from omegaconf import ListConfig, OmegaConf

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.runner.config.axes import Axis, Grid, override
from coverlab.runner.config.composition.folders import (
    EXPERIMENT,
    SEARCH_PATH,
    Folders,
    open_folders,
    with_search_path,
)
from coverlab.runner.config.experiment import Experiment, joined, load_experiment, named_experiment
from coverlab.runner.config.overrides import parse_grid, parse_override
from coverlab.runner.config.splitter import matching_options

ConfigDir = PathLike | Sequence[PathLike] | None
Argument = PathLike | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """`words` is what was asked, for the store's list of sweeps."""

    experiment: Experiment
    overrides: Grid
    words: list[Any]


def read_request(
    arguments: Sequence[Argument],
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Request:
    """Takes an experiment's name or file, "key=value" overrides, lists of those, and mappings."""
    groups = (each if isinstance(each, list | tuple | ListConfig) else [each] for each in arguments)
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
            f"Cannot read {references[1]!r}: only one experiment can be named, and the other "
            "arguments must be key=value. Put no spaces around = or after commas."
        )
    own = [config_dir] if isinstance(config_dir, str | os.PathLike) else list(config_dir or ())
    overrides, folders = override([], axes), open_folders(own, config_name)
    search_path = [axis.rows[0][0] for axis in overrides if axis.keys == (SEARCH_PATH,)]
    folders = with_search_path(folders, *search_path)
    if references:
        experiment = load_experiment(references[0], folders)
        if experiment.folders is not folders:  # the file has brought its own folder
            experiment = replace(
                experiment, folders=with_search_path(experiment.folders, *search_path)
            )
        if _chooser(experiment.grids[0]) and _chooser(overrides):
            raise InputError(f"Give either {references[0]} or +experiment=NAME, and not both.")
    else:
        experiment, overrides = _chosen_experiment(overrides, folders)
    logged = [f"--config-dir={os.fspath(folder)}" for folder in own]
    logged += [f"--config-name={os.fspath(config_name)}"] if config_name else []
    return Request(experiment, overrides, [*logged, *map(_logged, words)])


def _chooser(overrides: Grid) -> Axis | None:
    return next((axis for axis in overrides if axis.keys == (EXPERIMENT,)), None)


def _chosen_experiment(overrides: Grid, folders: Folders) -> tuple[Experiment, Grid]:
    """`+experiment=NAME` is the same as NAME alone, so that it takes a file of grids too."""
    axis = _chooser(overrides)
    names = [row[0] for row in axis.rows] if axis else []
    if axis and axis.is_pattern:
        names = matching_options(EXPERIMENT, names[0], folders)
    if not (names and all(isinstance(name, str | int) for name in names)):
        return Experiment(folders=folders), overrides
    experiments = [named_experiment(str(name), folders) for name in names]
    if axis and all(_chooser(each.grids[0]) for each in experiments):
        # It keeps its place, since Hydra merges added groups in the order of the command line.
        chooser = replace(axis, rows=[(name,) for name in names])
        in_place = [chooser if other is axis else other for other in overrides]
        return replace(joined(experiments), grids=[()]), in_place
    return joined(experiments), [other for other in overrides if other is not axis]


def _logged(word: Any) -> Any:
    if OmegaConf.is_config(word):
        return OmegaConf.to_container(word)
    return dict(word) if isinstance(word, Mapping) else os.fspath(word)


def _is_override(word: str) -> bool:
    if word.lower().endswith((".yaml", ".yml")) and os.path.isfile(user_path(word)):  # noqa: PTH113
        return False
    return "=" in word or (word.startswith("~") and "/" not in word[:2])
