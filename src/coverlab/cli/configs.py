"""`coverlab list` and the option --cfg, which show configs and run nothing."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coverlab.cli import display, options
from coverlab.cli.options import ConfigPart
from coverlab.core.errors import InputError, suggest

if TYPE_CHECKING:
    from coverlab.api.configs import Catalogue, Key


def list_command(
    problem: Annotated[
        str | None,
        typer.Argument(
            metavar="[PROBLEM]",
            help="A problem family, such as angular, whose methods and keys to show.",
        ),
    ] = None,
    config_dir: options.ConfigDirOption = None,
    config_name: options.ConfigNameOption = None,
    plugin: options.PluginOption = None,
) -> None:
    """List problem families, methods, experiments and keys.

    Each config key is shown with its default and its meaning. Set one with key=value in
    `coverlab solve` or `coverlab run`.
    """
    from coverlab.api.configs import open_catalogue

    with open_catalogue(plugin or [], config_dir, config_name) as catalogue:
        print("\n\n".join(_overview(catalogue) if problem is None else _family(problem, catalogue)))


def _overview(catalogue: "Catalogue") -> list[str]:
    families = []
    for problem in catalogue.problems():
        methods = ", ".join(method.name for method in problem.methods)
        families += [(problem.name, problem.summary), ("", f"methods: {methods}")]
    return [
        display.table(["PROBLEM", ""], families),
        display.table(["EXPERIMENT", ""], catalogue.experiments()),
        display.table(["OPTION", ""], catalogue.options()),
        _keys_table(catalogue.common_keys()),
        "Run `coverlab list PROBLEM` to see a family's methods and config keys.",
    ]


def _family(family: str, catalogue: "Catalogue") -> list[str]:
    problem = catalogue.problem(family)
    methods = [(m.name, "exact" if m.exact else "heuristic", m.summary) for m in problem.methods]
    parts = [
        f"{problem.name}: {problem.summary}",
        display.table(["METHOD", "", ""], methods),
        _keys_table(catalogue.family_keys(family)),
    ]
    for method in problem.methods:
        if method.params.model_fields:
            table = _keys_table(catalogue.method_keys(family, method))
            parts.append(f"With method={method.name}:\n{table}")
    return parts


def _keys_table(keys: Sequence["Key"]) -> str:
    rows = [(key.name, _default_text(key.default), key.meaning) for key in keys]
    return display.table(["KEY", "DEFAULT", "MEANING"], rows)


def _default_text(default: Any) -> str:
    if default is None:
        return "-"
    return default if isinstance(default, str) else json.dumps(default, default=str)


def print_configs(
    arguments: Sequence[str],
    plugins: Sequence[Path],
    config_dir: Sequence[Path] | None,
    config_name: str | None,
    part: ConfigPart | None,
    package: str | None,
    resolve: bool,
) -> None:
    from coverlab.api.configs import open_configs

    if part is None:
        raise InputError(f"{'--resolve' if resolve else '--package'} needs --cfg. Add --cfg job.")
    opening = open_configs(arguments, plugins, config_dir, config_name, resolve=resolve)
    with opening as (configs, notices):
        for index, config in enumerate(configs):
            hydra = {"hydra": config.pop("hydra")}
            shown = {ConfigPart.JOB: config, ConfigPart.HYDRA: hydra}.get(part, hydra | config)
            text = _yaml(shown, package)
            print(f"---\n{text}" if index else text, end="")
            if part is ConfigPart.JOB and (keys := _sweeper_keys(hydra)):
                notices.append(
                    f"hydra.sweeper.params then sets {keys}. `run --dry-run` lists the runs."
                )
    for notice in dict.fromkeys(notices):
        display.note(notice)


def _sweeper_keys(config: dict[str, Any]) -> str:
    from coverlab.runner.config.composition.nested import get_key, leaves

    axes = get_key(config, "hydra.sweeper.params")
    if not (isinstance(axes, dict) and axes):
        return ""
    return ", ".join(key.lstrip("+") for key, _ in leaves(axes))


def _yaml(config: dict[str, Any], package: str | None) -> str:
    import yaml

    from coverlab.runner.config.composition.nested import ABSENT, get_key

    value, header = config, ""
    if package not in (None, "_global_"):
        value, header = get_key(config, str(package)), f"# @package {package}\n"
        if value is ABSENT:
            raise InputError(f"The config has no {package}. {suggest(str(package), config)}")
        if not isinstance(value, dict | list):
            return f"{value}\n"
    return header + str(yaml.safe_dump(value, sort_keys=False, allow_unicode=True, width=2**16))
