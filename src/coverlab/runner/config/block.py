"""The part of a grid whose runs share one composed config."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from coverlab.core.problem import Method, Problem
from coverlab.runner.config.axes import Grid, Interval, Unset
from coverlab.runner.config.composition.composer import Composed
from coverlab.runner.config.composition.config_file import without_ending
from coverlab.runner.config.composition.folders import registered
from coverlab.runner.config.composition.interpolation import MISSING, interpolates, references
from coverlab.runner.config.composition.nested import get_key, overlap
from coverlab.runner.config.keys import accepts, is_own_key
from coverlab.runner.config.spec import SECTIONS, Labels, content_id
from coverlab.runner.config.sweeper import (
    written_params,
)


@dataclass(frozen=True)
class Block:
    """One family and one method, with their composed config and all axes that choose no group."""

    problem: Problem
    method: Method
    composed: Composed
    offered: Grid

    def takes(self, key: str) -> bool:
        return accepts(self.problem, self.method, key) or is_own_key(key)

    @cached_property
    def grid(self) -> Grid:
        """An axis applies to the families and methods that have its key."""
        applied = (axis.only(list(filter(self.takes, axis.keys))) for axis in self.offered)
        return [axis for axis in applied if axis.keys]

    @cached_property
    def references(self) -> set[str]:
        """The keys that some interpolation names."""
        found = {*references("", self.composed.values)}
        found |= {*references("", written_params(self.composed))}
        for axis in self.offered:
            for index, key in enumerate(axis.keys):
                texts = {repr(row[index]) for row in axis.rows if interpolates(row[index])}
                found |= {name for text in texts for name in references(key, text)}
            found |= {*references("", axis.globbed)}
        return found

    @cached_property
    def labels(self) -> Labels:
        """The names of the chosen options that stand for values, and not for code."""
        names = {g: "+".join(map(without_ending, self.composed.options(g))) for g in SECTIONS}
        plain = ("", MISSING, "default")
        return {g: name for g, name in names.items() if name not in (*plain, *registered(g))}

    @cached_property
    def option_ids(self) -> dict[str, str]:
        """For each of those groups, a hash of the values that its option sets."""
        found = sorted(self.composed.option_values.items())
        return {
            group: content_id(repr([(key, value) for key, (own, value) in found if own == group]))
            for group in self.labels
        }

    def overruled_options(self) -> Iterator[str]:
        """A label stays when a value of its option is replaced. Swept values show by themselves."""
        for key, (group, stated) in self.composed.option_values.items():
            axes = [axis for axis in self.grid if key in axis.keys]
            values = [row[axis.keys.index(key)] for axis in axes for row in axis.rows]
            value, *others = values or [get_key(self.composed.values, key)]
            swept = others or isinstance(value, Interval)
            if group in self.labels and not swept and value != stated and stated != MISSING:
                shown = "removed" if isinstance(value, Unset) else value
                yield (
                    f"{group}={self.labels[group]} sets {key}={stated}, but here it is {shown}. "
                    "The runs are still labelled with that option's name."
                )

    def origin(self, key: str) -> Path | None:
        """The file that gives this key its value. None for the command line and the defaults."""
        for axis in reversed(self.grid):
            if any(key == own or key.startswith(f"{own}.") for own in axis.keys):
                return axis.origin
        if any(overlap(key, own) for axis in self.grid for own in axis.keys):
            return None
        return self.composed.origin(key)
