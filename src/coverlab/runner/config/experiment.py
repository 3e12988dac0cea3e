"""An experiment: a named list of grids over a set of config folders."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import user_path
from coverlab.runner.config.axes import Axis, Grid, override
from coverlab.runner.config.composition.config_file import ENDINGS, ConfigFile, without_ending
from coverlab.runner.config.composition.folders import (
    EXPERIMENT,
    Folders,
    replacement_notices,
    with_file,
)
from coverlab.runner.config.overrides import parse_grid

_SECTIONS = ("description", "common", "grids", "report")


@dataclass(frozen=True)
class Experiment:
    """`report` names its tables and plots. Of a Hydra config, the one grid only chooses it."""

    name: str | None = None
    grids: Sequence[Grid] = ((),)
    description: str = ""
    report: Any = None
    folders: Folders = field(default_factory=Folders)
    notices: Sequence[str] = ()


def load_experiment(reference: str | Path, folders: Folders | None = None) -> Experiment:
    """Takes a name in the group `experiment`, or the path of a YAML file."""
    folders, name, path = folders or Folders(), str(reference), user_path(reference)
    if name == without_ending(name) and ".." not in path.parts and _find(name, folders):
        return named_experiment(name, folders)
    if not path.is_file():
        for ending in ENDINGS:
            if Path(f"{path}{ending}").is_file():
                raise InputError(f"There is no experiment {name!r}. Did you mean {name}{ending}?")
        if path.is_dir():
            raise InputError(f"{name} is a folder. To use its configs, add --config-dir {name}.")
        if path.suffix.lower() not in ENDINGS and len(path.parts) <= 1:
            raise InputError(folders.missing(f"{EXPERIMENT}/{name}"))
    file = folders.read(path)
    if not file.is_for_hydra:
        return _from_grids(file, folders)
    folders, option = with_file(folders, file)
    return _for_hydra(file, option, folders)


def named_experiment(name: str, folders: Folders) -> Experiment:
    if not (path := _find(name, folders)):
        raise InputError(folders.missing(f"{EXPERIMENT}/{name}"))
    file = folders.read(path)
    chosen = file.content.get("problem") if isinstance(file.content, dict) else None
    if file.is_for_hydra or not (file.lists_grids or isinstance(chosen, str | list)):
        return _for_hydra(file, without_ending(name), folders)
    notices = replacement_notices(f"{EXPERIMENT}/{name}", path)
    return replace(_from_grids(file, folders), notices=notices)


def joined(experiments: Sequence[Experiment]) -> Experiment:
    first, *others = experiments
    if not others:
        return first
    return Experiment(
        "+".join(str(each.name) for each in experiments),
        [grid for each in experiments for grid in each.grids],
        " ".join(each.description for each in experiments if each.description),
        folders=first.folders,
        notices=[notice for each in experiments for notice in each.notices],
    )


def _find(name: str, folders: Folders) -> Path | None:
    return folders.find(f"{EXPERIMENT}/{name}")


def _for_hydra(file: ConfigFile, option: str | None, folders: Folders) -> Experiment:
    """With no `option`, the file is the primary config."""
    grid = [replace(Axis.single(EXPERIMENT, [option]), origin=file.path)] if option else []
    content = file.content if isinstance(file.content, dict) else {}
    description = str(content.get("description") or "")
    return Experiment(option or file.path.stem, [grid], description, content.get("report"), folders)


def _from_grids(file: ConfigFile, folders: Folders) -> Experiment:
    try:
        return replace(_parse(file.content, file.path), folders=folders)
    except InputError as error:
        raise InputError(f"{file.path.name}: {error}") from None


def _parse(content: Any, path: Path) -> Experiment:
    if isinstance(content, list):
        content = {"grids": content}
    if isinstance(content, dict) and "grids" not in content and "problem" in content:
        grid = {key: value for key, value in content.items() if key not in _SECTIONS}
        content = {key: content[key] for key in _SECTIONS if key in content} | {"grids": [grid]}
    if not isinstance(content, dict):
        raise InputError("an experiment needs `grids:`, a list of mappings from keys to values.")
    for key in content:
        if key not in _SECTIONS:
            raise InputError(f"there is no section {key!r}. {suggest(str(key), _SECTIONS)}")
    if not (isinstance(content.get("grids"), list) and content["grids"]):
        raise InputError("`grids:` must be a list with at least one grid.")
    common = parse_grid(content.get("common") or {}, path)
    return Experiment(
        path.stem,
        [override(common, parse_grid(grid, path)) for grid in content["grids"]],
        str(content.get("description") or ""),
        content.get("report"),
    )
