"""The composed config as `--cfg` prints it. Nothing is run, and no value is checked."""

from collections.abc import Iterator

from pydantic_core import to_jsonable_python

from coverlab.core.errors import InputError
from coverlab.runner.config.axes import Grid, override, points
from coverlab.runner.config.composition.interpolation import interpolates
from coverlab.runner.config.composition.nested import (
    ABSENT,
    Config,
    get_key,
    leaves,
    set_key,
    with_keys,
)
from coverlab.runner.config.experiment import Experiment
from coverlab.runner.config.keys import RUN_KEYS, class_defaults, is_own_key
from coverlab.runner.config.resolver import Resolver, SectionCache, written_config
from coverlab.runner.config.splitter import Splitter


def composed_configs(
    experiment: Experiment, overrides: Grid, notices: list[str], *, resolve: bool
) -> Iterator[Config]:
    """One for each combination of the axes. As in Hydra, the sweeper's stay in the node `hydra`."""
    splitter, sections = Splitter(experiment.folders), SectionCache()
    for grid in experiment.grids:
        for block in splitter.blocks(override(grid, overrides), sweeping=False):
            resolver = Resolver(block, sections)
            defaults = dict(leaves(class_defaults(block.problem, block.method)))
            for point in points(block.grid):
                config = written_config(resolver.base, point)
                config = _resolved(config, resolver, notices) if resolve else config
                for key, value in defaults.items():  # a plug-in has no file that states them
                    if value is not None and key not in point and _is_absent(config, key):
                        set_key(config, key, value)
                yield to_jsonable_python(config, fallback=repr) | {"hydra": block.composed.hydra}


def _resolved(config: Config, resolver: Resolver, notices: list[str]) -> Config:
    """A key of the user's own may need what only their own application has."""
    core = {name: config[name] for name in RUN_KEYS if name in config}
    result = config | resolver.resolved(config, core)
    for key, value in leaves(config):
        if is_own_key(key) and interpolates(value):
            try:
                own = resolver.resolved(config, with_keys(core, {key: value}))
                set_key(result, key, get_key(own, key))
            except InputError as error:
                notices.append(f"{error} It is shown as written.")
    return result


def _is_absent(config: Config, key: str) -> bool:
    return get_key(config, ".".join(key.split(".")[:2])) is ABSENT
