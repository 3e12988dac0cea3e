"""Composes the config for one choice of groups, and knows which file set each key."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coverlab.core.errors import InputError
from coverlab.runner.config.composition.config_file import ConfigFile, without_ending
from coverlab.runner.config.composition.folders import (
    CONF,
    EXPERIMENT,
    ROOT,
    Folders,
    registered,
    replacement_notices,
    shipped,
)
from coverlab.runner.config.composition.hydra_internals import (
    Choice,
    Composition,
    Loaded,
    compose,
    header_of,
)
from coverlab.runner.config.composition.interpolation import MISSING, resolvers
from coverlab.runner.config.composition.nested import get_key, leaves, overlap
from coverlab.runner.config.spec import SECTIONS

# Hydra's own groups are empty here, so that a folder which chooses a launcher still composes.
_HYDRA_GROUPS = "output launcher sweeper help hydra_help hydra_logging job_logging callbacks env"
# Lets a user's method/rlt.yaml build on `rlt`, the file that it replaces.
_SHIPPED = "__shipped__"
_UNUSED = re.compile(r"Could not (override|delete) '([^']+)'")


@dataclass(frozen=True)
class Composed:
    """`values` are as written, without the node `hydra`. `origins` has the user's files alone.

    `option_values` has the group and the value of each key that a named option sets.
    """

    values: dict[str, Any]
    hydra: dict[str, Any]
    choices: dict[str, Choice]
    origins: dict[str, Path]
    option_values: dict[str, tuple[str, Any]]
    notices: list[str]

    def options(self, group: str) -> list[str]:
        """The group's chosen options: none, one, or those of a list."""
        choice = self.choices.get(group) or []
        return [choice] if isinstance(choice, str) else choice

    def origin(self, key: str) -> Path | None:
        """The user's file that set this key, or the last that set something inside it."""
        found = (path for own, path in reversed(self.origins.items()) if overlap(own, key))
        return self.origins.get(key) or next(found, None)


class Composer:
    def __init__(self, folders: Folders) -> None:
        self.folders = folders
        self._composed: dict[str, Composed] = {}

    def compose(self, choices: Mapping[str, Choice], added: Collection[str] = ()) -> Composed:
        """`added` are the groups that were written with +. Callers must not change the result."""
        key = repr((dict(choices), sorted(added)))
        if key not in self._composed:
            self._composed[key] = _Attempt(self.folders, choices, added).composed()
        return self._composed[key]


class _Attempt:
    """Takes `group=x` and `+group=x` alike, where Hydra accepts only one of them."""

    def __init__(self, folders: Folders, choices: Mapping[str, Choice], added: Collection[str]):
        self._folders, self._added = folders, added
        # An experiment goes first, since it may bring the other groups into the defaults list.
        self._choices = dict(sorted(choices.items(), key=lambda item: item[0] != EXPERIMENT))
        self._order = list(choices)
        self._appended: dict[str, Choice] = {}
        self._leading: list[str] = []
        self._files: dict[str, ConfigFile] = {}

    def composed(self) -> Composed:
        while (composition := self._try()) is None:
            pass
        origins: dict[str, Path] = {}
        stated: dict[str, tuple[str, Any]] = {}
        notices: list[str] = []
        for name, package in composition.layers:
            if not (file := self._files.get(name)):
                continue
            is_own, (group, _, option) = not file.path.is_relative_to(CONF), name.partition("/")
            is_named = group in SECTIONS and option.removesuffix(_SHIPPED) not in registered(group)
            content = {k: v for k, v in (file.content or {}).items() if k != "defaults"}
            for key, value in leaves(content, package):
                origins.pop(key, None)
                if is_own:
                    origins[key] = file.path
                if is_named:
                    stated[key] = group, value
            if not (name == ROOT and f"{ROOT}{_SHIPPED}" in self._files):  # it builds on ours
                notices += replacement_notices(name, file.path)
            if name.startswith(f"{EXPERIMENT}/") and package == EXPERIMENT:
                raise _not_global(file)
        for name in SECTIONS:  # as after `limits:` with all of its keys commented out
            if composition.values.get(name, {}) in (None, MISSING):
                del composition.values[name]
            elif name in composition.values:
                composition.values[name] = _spread(composition.values[name], composition.values)
        hydra = composition.values.pop("hydra", None)
        hydra = hydra if isinstance(hydra, dict) else {}
        return Composed(composition.values, hydra, composition.choices, origins, stated, notices)

    def _try(self) -> Composition | None:
        """None if the next try has a better chance."""
        appended = dict(sorted(self._appended.items(), key=lambda item: self._rank(item[0])))
        try:
            with resolvers(self._choices):
                return compose(self._load, self._folders.primary, self._choices, appended)
        except InputError:
            raise
        except MissingConfigException as error:
            file = self._blamed(error)
            where = f"{file.path}: " if file and not file.path.is_relative_to(CONF) else ""
            name = str(error.missing_cfg_file)
            if name.rpartition("/")[2] in map(str, self._choices.values()):
                where = ""
            raise InputError(where + self._folders.missing(name)) from None
        except RecursionError:
            raise InputError("The defaults lists of the configs include each other.") from None
        except (HydraException, OmegaConfBaseException, ValueError, TypeError) as error:
            if (unused := _UNUSED.search(str(error))) and self._admit(unused[2], error):
                return None
            raise InputError(f"Hydra cannot compose the config. {_one_line(error)}") from None

    def _rank(self, key: str) -> int:
        return self._order.index(key) if key in self._order else -1

    def _blamed(self, error: Exception) -> ConfigFile | None:
        inside = re.match("In '(.+?)':", str(error))
        return self._files.get(inside[1]) if inside else None

    def _admit(self, key: str, error: Exception) -> bool:
        """Makes room for a group that the defaults list lacks."""
        if f"@{EXPERIMENT}" in key and (file := self._blamed(error)):
            raise _not_global(file)
        if key in self._leading or (key in self._appended and key in self._choices):
            return False
        if key in self._appended:  # the file that overrides it comes earlier in the list
            del self._appended[key]
            self._leading.append(key)
        elif key in self._choices and self._choices[key] is None:
            del self._choices[key]
        elif key in ("problem", "method") and key not in self._added:
            self._leading.append(key)  # its defaults must not overwrite the primary config's values
        elif key in self._choices or key in ("solver", "limits"):
            self._appended[key] = self._choices.get(key, "default")
        else:
            return False
        return True

    def _load(self, name: str) -> Loaded | None:
        group, _, option = without_ending(name).rpartition("/")
        if name == "hydra/config":
            return _without_file({"defaults": [{g: None} for g in _HYDRA_GROUPS.split()]})
        is_shipped = name.endswith(_SHIPPED)
        path = shipped(name.removesuffix(_SHIPPED)) if is_shipped else self._folders.find(name)
        if path is None:
            if group.startswith("hydra/"):
                return _without_file({})
            return _without_file({"name": option}) if option in registered(group) else None
        file = self._files[name] = self._folders.read(path)
        content = _checked(file, is_experiment=group == EXPERIMENT)
        if isinstance(entries := content.get("defaults", []), list):
            if not is_shipped and shipped(without_ending(name)):
                entries = [f"{e}{_SHIPPED}" if e in (option, f"/{name}") else e for e in entries]
            if name == self._folders.primary:
                entries = [*({key: None} for key in self._leading), *entries]
            content = content | {"defaults": entries}
        try:
            return OmegaConf.create(content), header_of(file.text)
        except (OmegaConfBaseException, ValueError) as error:
            key = getattr(error, "full_key", None)
            cause = f"{key} is not valid: " if key else ""
            raise InputError(f"{path}: {cause}{str(error).splitlines()[0]}.") from None


def _without_file(content: dict[str, Any]) -> Loaded:
    return OmegaConf.create(content), header_of("")


def _spread(section: Any, config: dict[str, Any]) -> Any:
    """`limits: ${fast}` as one interpolation for each key, so that single keys can be set."""
    whole = re.fullmatch(r"\$\{([\w./]+)\}", section) if isinstance(section, str) else None
    if not (whole and isinstance(target := get_key(config, whole[1]), dict)):
        return section
    return {
        key: value if key == "name" else _spread(f"${{{whole[1]}.{key}}}", config)
        for key, value in target.items()
    }


def _checked(file: ConfigFile, *, is_experiment: bool) -> dict[str, Any]:
    if file.lists_grids and (is_experiment or isinstance(file.content, dict)):
        raise InputError(
            f"{file.path} lists grids, which Hydra cannot compose. Run it as `coverlab run "
            f"{file.path}`, or give its axes under hydra.sweeper.params."
        )
    if not isinstance(file.content, dict | None):
        raise InputError(f"{file.path} must map keys to values, as in `tangents: 7`.")
    for key, _ in leaves(file.content or {}):
        if key.endswith("_target_") and "hydra" not in (*key.split("."), *file.path.parts[-3:-1]):
            raise InputError(
                f"{file.path}: {key} names code to run, which a config cannot do. Choose a family "
                "or a method by its name, and load your own with --plugin FILE."
            )
    return file.content or {}


def _not_global(file: ConfigFile) -> InputError:
    return InputError(
        f"{file.path} needs `# @package _global_` as its first line. Without it, Hydra puts all "
        "of its keys under `experiment`."
    )


def _one_line(error: Exception) -> str:
    text = str(error).partition("\n    full_key")[0]
    return " ".join(text.split())[:300].replace(_SHIPPED, "").rstrip(".?") + "."
