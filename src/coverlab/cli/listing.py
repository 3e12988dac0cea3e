"""coverlab list"""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coverlab.cli.display import table
from coverlab.cli.options import ConfigDirOption, ConfigNameOption, PluginOption
from coverlab.core.errors import InputError

if TYPE_CHECKING:
    from coverlab.core.problem import Params
    from coverlab.runner.config.composition.composer import Composer
    from coverlab.runner.config.composition.folders import Folders


def command(
    problem: Annotated[
        str | None,
        typer.Argument(
            metavar="[PROBLEM]",
            help="A problem family, such as angular, whose methods and keys to show.",
        ),
    ] = None,
    config_dir: ConfigDirOption = None,
    config_name: ConfigNameOption = None,
    plugin: PluginOption = None,
) -> None:
    """List problem families, methods, experiments and keys.

    Each config key is shown with its default and its meaning. Set one with key=value in
    `coverlab solve` or `coverlab run`.
    """
    from coverlab.plugins.registry import plugged_in
    from coverlab.runner.config.composition.composer import Composer
    from coverlab.runner.config.request import read_request

    with plugged_in(plugin or []):
        composer = Composer(read_request([], config_dir, config_name).experiment.folders)
        print("\n\n".join(_overview(composer) if problem is None else _family(problem, composer)))


def _overview(composer: "Composer") -> list[str]:
    from coverlab.plugins.registry import get_problem, problem_names
    from coverlab.runner.config.keys import COMMON

    families = [
        row
        for problem in map(get_problem, problem_names())
        for row in (
            (problem.name, problem.summary),
            ("", "methods: " + ", ".join(method.name for method in problem.methods)),
        )
    ]
    return [
        table(["PROBLEM", ""], families),
        table(["EXPERIMENT", ""], _experiments(composer.folders)),
        table(["OPTION", ""], _options(composer.folders)),
        _keys(COMMON, composer.compose({}).values),
        "Run `coverlab list PROBLEM` to see a family's methods and config keys.",
    ]


def _experiments(folders: "Folders") -> Iterator[tuple[str, str]]:
    from coverlab.runner.config.experiment import named_experiment

    for name in folders.options("experiment"):
        try:
            yield name, named_experiment(name, folders).description
        except InputError as error:  # one broken file must not hide the others
            yield name, f"error: {error}"


def _options(folders: "Folders") -> Iterator[tuple[str, str]]:
    """The named options, each with the comment that its file starts with."""
    from coverlab.runner.config.composition.folders import registered
    from coverlab.runner.config.spec import SECTIONS

    for group in SECTIONS:
        for name in folders.options(group):
            try:
                if name not in registered(group) and (path := folders.find(f"{group}/{name}")):
                    yield f"{group}={name}", folders.read(path).comment
            except InputError as error:
                yield f"{group}={name}", f"error: {error}"


def _family(option: str, composer: "Composer") -> list[str]:
    from coverlab.plugins.registry import get_problem
    from coverlab.runner.config.keys import COMMON

    config = composer.compose({"problem": option}).values
    problem = get_problem(str(config.get("problem", {}).get("name", option)))
    methods = [(m.name, "exact" if m.exact else "heuristic", m.summary) for m in problem.methods]
    parts = [
        f"{problem.name}: {problem.summary}",
        table(["METHOD", "", ""], methods),
        _keys({"problem.": problem.params, **COMMON}, config),
    ]
    for method in (method for method in problem.methods if method.params.model_fields):
        own = composer.compose({"problem": option, "method": method.name}).values
        parts.append(f"With method={method.name}:\n{_keys({'method.': method.params}, own)}")
    return parts


def _keys(sections: dict[str, type["Params"]], config: Mapping[str, Any]) -> str:
    """A default is the one that a run gets: the config's, or else the class's."""
    from coverlab.runner.config.composition.nested import ABSENT, get_key
    from coverlab.runner.config.keys import fields_of

    rows = []
    for key, field in fields_of(sections):
        if (default := get_key(config, key)) is ABSENT:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
        shown = default if isinstance(default, str) else json.dumps(default, default=str)
        rows.append((key, "-" if default is None else shown, field.description or ""))
    return table(["KEY", "DEFAULT", "MEANING"], rows)
