"""Where config files are looked for: in the user's folders, and then in coverlab's own.

A command names folders by its options, by its file, and in `hydra.searchpath`.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import user_path
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.composition.config_file import ENDINGS, ConfigFile, without_ending
from coverlab.runner.config.composition.interpolation import resolve
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.spec import SECTIONS

_PACKAGE = Path(__file__).parents[3]
# A wheel carries the folder inside the package. An editable install leaves it in the checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
ROOT = "config"
EXPERIMENT = "experiment"
SEARCH_PATH = "hydra.searchpath"


@dataclass(frozen=True)
class Folders:
    """A config is named as in Hydra, by its path in a folder without the ending: `method/rlt`.

    `primary` is the config that composition starts from. `given` are files that the user named
    by their paths, under the names that they are composed by.
    """

    own: Sequence[Path] = ()
    primary: str = ROOT
    given: Mapping[str, Path] = field(default_factory=dict)
    _files: dict[Path, ConfigFile] = field(default_factory=dict, init=False, compare=False)

    def find(self, name: str) -> Path | None:
        name = without_ending(name)
        found = (_file_in(folder, name) for folder in (*self.own, CONF))
        return self.given.get(name) or next(filter(None, found), None)

    def read(self, path: Path) -> ConfigFile:
        if path not in self._files:
            self._files[path] = ConfigFile.read(path)
        return self._files[path]

    def is_group(self, key: str) -> bool:
        """Whether the key chooses among files. Hydra's `group@package` does too."""
        name = key.partition("@")[0]
        if name in (*SECTIONS, EXPERIMENT) or name.startswith("hydra/"):
            return True
        folders = [] if "." in name or name == "seed" else self.own
        return any(any(_configs((folder / name).rglob("*"))) for folder in folders)

    def options(self, group: str) -> list[str]:
        """A plug-in's families and methods are options without a file."""
        files = (_configs((folder / group).glob("*")) for folder in (*self.own, CONF))
        stems = sorted(path.stem for path in itertools.chain.from_iterable(files))
        return list(dict.fromkeys([*registered(group), *stems]))

    def missing(self, name: str) -> str:
        """Why there is no such config, as sentences for the user."""
        group, _, option = without_ending(name).rpartition("/")
        return f"There is no {group or 'config'} {option!r}. {self._hint(group, option)}"

    def _hint(self, group: str, option: str) -> str:
        if group == "solver" and option.endswith(".set"):
            return f"Did you mean solver.settings={option}?"
        for folder in self.own:
            for path in sorted((folder / group).glob("*")):
                if path.is_file() and path.name.lower().startswith(f"{option.lower()}.y"):
                    return f"Rename {path} to {option}.yaml."
        for folder in (Path(), *(path for path in sorted(Path().glob("*")) if path.is_dir())):
            if folder not in self.own and _file_in(folder, f"{group}/{option}".lstrip("/")):
                return f"To use the one in {folder / group}, add --config-dir {folder}."
        plugged = (
            " If it comes from a plug-in, add --plugin FILE."
            if self.own and registered(group)
            else ""
        )
        return suggest(option, self.options(group)) + plugged


def registered(group: str) -> list[str]:
    """The names that stand for code."""
    if group == "method":
        methods = (method for name in problem_names() for method in get_problem(name).methods)
        return list(dict.fromkeys(method.name for method in methods))
    return problem_names() if group == "problem" else []


def shipped(name: str) -> Path | None:
    return _file_in(CONF, name)


def replacement_notices(name: str, path: Path) -> list[str]:
    """One if the file is a user's that takes the place of ours, and otherwise none."""
    if path.is_relative_to(CONF) or not shipped(without_ending(name)):
        return []
    return [f"{path} is used in place of coverlab's own {name}.yaml."]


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


def _file_in(folder: Path, name: str) -> Path | None:
    try:
        paths = (folder / f"{name}{ending}" for ending in (*ENDINGS, *map(str.upper, ENDINGS)))
        # By inode, since a file system may ignore case.
        found = list({path.stat().st_ino: path for path in paths if path.is_file()}.values())
    except OSError:  # a name that is too long, or a folder that is not ours to read
        return None
    if len(found) > 1:
        raise InputError(f"Both {found[0]} and {found[1].name} define {name}. Remove one of them.")
    return found[0] if found else None


def _configs(paths: Iterable[Path]) -> Iterator[Path]:
    return (p for p in paths if p.suffix.lower() in ENDINGS and not p.name.startswith("."))


def _with_primary(folders: Folders, path: Path) -> Folders:
    return replace(_with_folder(folders, path.parent), primary=path.stem, given={path.stem: path})


def _with_folder(folders: Folders, folder: Path) -> Folders:
    if any(folder.samefile(known) for known in (*folders.own, CONF)):
        return folders
    return replace(folders, own=(*folders.own, folder))
