"""The config folders that a command asks for: by its options, its file, and `hydra.searchpath`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.paths import user_path
from coverlab.runner.config.composition.config_file import ConfigFile, without_ending
from coverlab.runner.config.composition.folders import CONF, EXPERIMENT, ROOT, Folders
from coverlab.runner.config.composition.interpolation import resolve
from coverlab.runner.config.composition.nested import ABSENT, get_key

SEARCH_PATH = "hydra.searchpath"


def open_folders(
    config_dirs: Sequence[str | os.PathLike[str]], config_name: str | os.PathLike[str] | None
) -> Folders:
    folders = Folders()
    for config_dir in config_dirs:
        if not user_path(config_dir).is_dir():
            raise InputError(f"The folder {config_dir}, given with --config-dir, does not exist.")
        folders = _with_folder(folders, user_path(config_dir))
    if config_name is None:
        return folders
    name, path = without_ending(os.fspath(config_name)), user_path(config_name)
    if path.is_file() and (not config_dirs or not folders.find(name)):
        return _with_primary(folders, path)
    if not folders.find(name):
        raise InputError(folders.missing(name))
    return replace(folders, primary=name)


def with_file(folders: Folders, file: ConfigFile) -> tuple[Folders, str | None]:
    """For a Hydra config named by its path. Gives its option in `experiment`, if it is one."""
    path = file.path
    in_group = path.absolute().parent.name == EXPERIMENT
    if not (in_group or file.is_global) and folders.primary == ROOT:
        return _with_primary(folders, path), None
    given = {**folders.given, f"{EXPERIMENT}/{path.stem}": path}
    if not in_group:  # a config.yaml that merely lies beside the file is not its primary config
        given[folders.primary] = folders.find(folders.primary) or CONF
    folder = Path(os.path.normpath(path.parent / "..")) if in_group else path.parent
    return replace(_with_folder(folders, folder), given=given), path.stem


def with_search_path(folders: Folders, entries: Any = ABSENT) -> Folders:
    """Adds the folders of `hydra.searchpath`: these entries, or else the primary config's."""
    bases = [Path()]
    if entries is ABSENT:
        primary = folders.read(folders.find(folders.primary) or CONF)
        if (entries := get_key(primary.content, SEARCH_PATH)) in (ABSENT, None):
            return folders
        entries = resolve(primary.content, [(SEARCH_PATH, entries)], {})[SEARCH_PATH]
        bases.insert(0, primary.path.parent)
    if not (isinstance(entries, list) and all(isinstance(entry, str) for entry in entries)):
        raise InputError(f"{SEARCH_PATH} must be a list of folders.")
    for entry in entries:
        if entry.replace("/", ".") == "pkg:..coverlab.conf":
            continue
        if "://" in (place := entry.removeprefix("file://")):
            raise InputError(
                f"{SEARCH_PATH} names {entry}. Give a folder instead: a package would have to be "
                "imported, and a config cannot run code."
            )
        found = [base / user_path(place) for base in bases if (base / user_path(place)).is_dir()]
        if not found:
            raise InputError(f"The folder {place}, given in {SEARCH_PATH}, does not exist.")
        folders = _with_folder(folders, found[0])
    return folders


def _with_primary(folders: Folders, path: Path) -> Folders:
    return replace(_with_folder(folders, path.parent), primary=path.stem, given={path.stem: path})


def _with_folder(folders: Folders, folder: Path) -> Folders:
    if any(folder.samefile(known) for known in (*folders.own, CONF)):
        return folders
    return replace(folders, own=(*folders.own, folder))
