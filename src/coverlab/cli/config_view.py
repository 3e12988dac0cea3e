"""What `--cfg` prints."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml

from coverlab.api.composed import with_hydra_node
from coverlab.cli import display
from coverlab.cli.options import ConfigPart
from coverlab.core.errors import InputError, suggest
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.composition.nested import ABSENT, get_key, leaves
from coverlab.runner.config.request import read_request


def print_configs(
    arguments: Sequence[str],
    plugins: Sequence[Path],
    config_dir: Sequence[Path] | None,
    config_name: str | None,
    part: ConfigPart | None,
    package: str | None,
    resolve: bool,
) -> None:
    if part is None:
        raise InputError(f"{'--resolve' if resolve else '--package'} needs --cfg. Add --cfg job.")
    with plugged_in(plugins):
        request = read_request(arguments, config_dir, config_name)
        _print(*with_hydra_node(request, resolve), part, package)


def _print(
    configs: Iterable[dict[str, Any]], notices: list[str], part: ConfigPart, package: str | None
) -> None:
    for index, config in enumerate(configs):
        hydra = {"hydra": config.pop("hydra")}
        shown = {ConfigPart.JOB: config, ConfigPart.HYDRA: hydra}.get(part, hydra | config)
        print("---\n" * bool(index) + _yaml(shown, package), end="")
        axes = get_key(hydra, "hydra.sweeper.params")
        if part is ConfigPart.JOB and isinstance(axes, dict) and axes:
            keys = ", ".join(key.lstrip("+") for key, _ in leaves(axes))
            notices.append(
                f"hydra.sweeper.params then sets {keys}. `run --dry-run` lists the runs."
            )
    for notice in dict.fromkeys(notices):
        display.note(notice)


def _yaml(config: dict[str, Any], package: str | None) -> str:
    value, header = config, ""
    if package not in (None, "_global_"):
        value, header = get_key(config, str(package)), f"# @package {package}\n"
        if value is ABSENT:
            raise InputError(f"The config has no {package}. {suggest(str(package), config)}")
        if not isinstance(value, dict | list):
            return f"{value}\n"
    return header + str(yaml.safe_dump(value, sort_keys=False, allow_unicode=True, width=2**16))
