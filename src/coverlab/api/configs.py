"""Configs, without a run: what a request composes to, and what there is to choose from."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.problem import Method, Params, Problem
from coverlab.plugins.registry import get_problem, plugged_in, problem_names
from coverlab.runner.config.composition.composer import Composer
from coverlab.runner.config.composition.folders import Folders, registered
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.experiment import named_experiment
from coverlab.runner.config.keys import COMMON, fields_of
from coverlab.runner.config.plan import checked_blocks
from coverlab.runner.config.printout import composed_configs
from coverlab.runner.config.request import Argument, ConfigDir, Request, read_request
from coverlab.runner.config.spec import SECTIONS


def compose(
    *arguments: Argument,
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    resolve: bool = False,
    plugins: Sequence[PathLike] = (),
) -> list[dict[str, Any]]:
    """Returns the composed config for each combination of the overrides, as `--cfg job` does.

    As in Hydra, the axes of hydra.sweeper.params are not applied. Nothing is run.

    Args:
        arguments: An experiment and overrides, as for `run`.
        config_dir: A folder of your own Hydra config files, or several. Earlier ones take priority.
        config_name: Your own primary Hydra config, to use instead of coverlab's.
        resolve: Replaces each interpolation with its value.
        plugins: Python files that define your own methods or families, or folders of such files.

    Returns:
        Nested dictionaries, without Hydra's own node.

    Raises:
        InputError: For bad input.
    """
    with open_configs(arguments, plugins, config_dir, config_name, resolve=resolve) as (configs, _):
        return [{k: v for k, v in config.items() if k != "hydra"} for config in configs]


@contextmanager
def open_request(
    arguments: Sequence[Argument],
    plugins: Sequence[PathLike],
    config_dir: ConfigDir,
    config_name: PathLike | None,
) -> Iterator[Request]:
    with plugged_in(plugins):
        yield read_request(arguments, config_dir, config_name)


@contextmanager
def open_configs(
    arguments: Sequence[Argument],
    plugins: Sequence[PathLike],
    config_dir: ConfigDir,
    config_name: PathLike | None,
    *,
    resolve: bool,
) -> Iterator[tuple[Iterator[dict[str, Any]], list[str]]]:
    """The configs with Hydra's node, and the notices, which are complete once all are read."""
    with open_request(arguments, plugins, config_dir, config_name) as request:
        experiment, overrides = request.experiment, request.overrides
        notices = checked_blocks(experiment, overrides)[1]
        yield composed_configs(experiment, overrides, notices, resolve=resolve), notices


class Key(NamedTuple):
    """The default is the one that a run gets: the config's, or else the class's."""

    name: str
    default: Any
    meaning: str


class Catalogue:
    """The families, experiments, named options and keys that overrides can name.

    A `family` is the value of `problem=`, and so may be a named option.
    """

    def __init__(self, folders: Folders) -> None:
        self._folders, self._composer = folders, Composer(folders)

    def problems(self) -> list[Problem]:
        return list(map(get_problem, problem_names()))

    def problem(self, family: str) -> Problem:
        config = self._composer.compose({"problem": family}).values
        return get_problem(str(config.get("problem", {}).get("name", family)))

    def experiments(self) -> Iterator[tuple[str, str]]:
        """Each with its description."""
        for name in self._folders.options("experiment"):
            try:
                yield name, named_experiment(name, self._folders).description
            except InputError as error:  # one broken file must not hide the others
                yield name, f"error: {error}"

    def options(self) -> Iterator[tuple[str, str]]:
        """The named options, each with the comment that its file starts with."""
        folders = self._folders
        for group in SECTIONS:
            for name in folders.options(group):
                try:
                    if name not in registered(group) and (path := folders.find(f"{group}/{name}")):
                        yield f"{group}={name}", folders.read(path).comment
                except InputError as error:
                    yield f"{group}={name}", f"error: {error}"

    def common_keys(self) -> list[Key]:
        return self._keys(COMMON, {})

    def family_keys(self, family: str) -> list[Key]:
        """Its own, and the common ones."""
        return self._keys({"problem.": self.problem(family).params, **COMMON}, {"problem": family})

    def method_keys(self, family: str, method: Method) -> list[Key]:
        return self._keys({"method.": method.params}, {"problem": family, "method": method.name})

    def _keys(self, sections: dict[str, type[Params]], choices: Mapping[str, str]) -> list[Key]:
        config, keys = self._composer.compose(choices).values, []
        for name, field in fields_of(sections):
            if (default := get_key(config, name)) is ABSENT:
                is_required = field.is_required()
                default = None if is_required else field.get_default(call_default_factory=True)
            keys.append(Key(name, default, field.description or ""))
        return keys


@contextmanager
def open_catalogue(
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Iterator[Catalogue]:
    with open_request([], plugins, config_dir, config_name) as request:
        yield Catalogue(request.experiment.folders)
