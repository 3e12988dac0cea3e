"""The composed config, without a run."""

from collections.abc import Iterator, Sequence
from typing import Any

from coverlab.core.paths import PathLike
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.plan import checked_blocks
from coverlab.runner.config.printout import composed_configs
from coverlab.runner.config.request import Argument, ConfigDir, Request, read_request


def compose(
    *arguments: Argument,
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    resolve: bool = False,
    plugins: Sequence[PathLike] = (),
) -> list[dict[str, Any]]:
    """Returns the composed config for each combination of the overrides, as `--cfg job` does.

    As in Hydra, the axes of hydra.sweeper.params are not applied. Nothing is run.
    """
    with plugged_in(plugins):
        configs = with_hydra_node(read_request(arguments, config_dir, config_name), resolve)[0]
        return [{k: v for k, v in config.items() if k != "hydra"} for config in configs]


def with_hydra_node(request: Request, resolve: bool) -> tuple[Iterator[dict[str, Any]], list[str]]:
    """The configs, and the notices on them, which are complete once all have been read."""
    notices = checked_blocks(request.experiment, request.overrides)[1]
    return composed_configs(
        request.experiment, request.overrides, notices, resolve=resolve
    ), notices
