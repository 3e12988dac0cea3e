"""The user's settings for reading a table: what messages call them, and the choice of a layer."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from coverlab.core.errors import InputError
from coverlab.inputs.tables.sheet import some


class OptionNames:
    """The readers' advice in terms of config keys. A command with its own options overrides it."""

    crs = "problem.crs"
    layer = "problem.layer"
    how_to_choose_layer = (
        "Choose one with problem.layer=NAME, or choose one for each file by adding the file's key, "
        "as in problem.layer.sites=NAME."
    )
    how_to_add_header = (
        "Add a first row that names the columns, as x,y. In a matrix of distances, leave the first "
        "cell empty or write site in it."
    )

    def column(self, role: str) -> str:
        return f"problem.columns.{role}"

    def set_column(self, role: str, name: str) -> str:
        """Ready to paste into a shell."""
        return shlex.quote(f"{self.column(role)}={name}")

    def or_skip(self, fix: str, way: str = "skip such rows with") -> str:
        """A sentence that offers to leave out a row with a blank cell, in place of the `fix`."""
        return f"{fix}, or {way} problem.skip_blank=true."


CONFIG_KEYS = OptionNames()


@dataclass(frozen=True)
class LayerChoice:
    """The layer or worksheet that the user asked for, if any."""

    wanted: str | None
    options: OptionNames

    def is_among(self, layers: Iterable[str]) -> bool:
        return self.wanted is not None and any(same_layer(own, self.wanted) for own in layers)

    def choose(self, layers: Sequence[str], name: str, noun: str = "layer") -> int:
        """The position of the layer to read. The choice does not concern a file with only one."""
        if not layers:
            raise InputError(f"{name} has no data. It needs a {noun} with at least one row.")
        if len(layers) == 1:
            return 0
        listing = some([repr(layer[:60]) for layer in layers], 20)
        if self.wanted is None:
            raise InputError(
                f"{name} has the {noun}s {listing}. {self.options.how_to_choose_layer}"
            )
        found = [i for i, layer in enumerate(layers) if layer == self.wanted]
        found = found or [i for i, layer in enumerate(layers) if same_layer(layer, self.wanted)]
        if len(found) != 1:
            raise InputError(
                f"{self.options.layer}: {name} has {'several' if found else 'no'} {noun}s called "
                f"{self.wanted!r}. It has {listing}."
            )
        return found[0]


def same_layer(layer: str, wanted: str) -> bool:
    return layer.strip().casefold() == wanted.strip().casefold()
