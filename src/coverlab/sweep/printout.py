"""The composed config as `--cfg` prints it. Nothing is run, and no value is checked."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from coverlab.sweep.axes import Grid, override, points
from coverlab.sweep.composition.nested import ABSENT, get_key, leaves, set_key
from coverlab.sweep.experiment import Experiment
from coverlab.sweep.keys import class_defaults
from coverlab.sweep.resolver import Resolver
from coverlab.sweep.sections import Sections
from coverlab.sweep.splitter import Splitter


def composed_configs(
    experiment: Experiment, overrides: Grid, *, resolve: bool
) -> Iterator[dict[str, Any]]:
    """One for each combination of the axes. As in Hydra, the sweeper's stay in the node `hydra`."""
    splitter, sections = Splitter(experiment.folders), Sections()
    for grid in experiment.grids:
        for block in splitter.blocks(override(grid, overrides), sweeping=False):
            resolver = Resolver(block, sections)
            defaults = dict(leaves(class_defaults(block.problem, block.method)))
            for point in points(block.grid):
                config = resolver.written(point)
                config = resolver.resolved(config, whole=True) if resolve else config
                for key, value in defaults.items():  # a plug-in has no file that states them
                    if value is not None and key not in point and _is_absent(config, key):
                        set_key(config, key, value)
                yield to_jsonable_python(config, fallback=_text) | {"hydra": block.composed.hydra}


def _is_absent(config: dict[str, Any], key: str) -> bool:
    return get_key(config, ".".join(key.split(".")[:2])) is ABSENT


def _text(value: object) -> str:
    return str(value) if isinstance(value, Path) else repr(value)
