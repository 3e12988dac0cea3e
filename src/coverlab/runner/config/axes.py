"""A grid as axes: each gives one or more keys a list of values, without enumerating the product."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError

MAX_RUNS = 1_000_000


@dataclass(frozen=True)
class Unset:
    """The value of `~key`. With `~key=value`, the key must have that value."""

    expected: Any = None


@dataclass(frozen=True)
class Pattern:
    """The value of `glob(...)`, until it is known whether it names files or a group's options."""

    include: tuple[str, ...]
    exclude: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"glob({', '.join(self.include)})"


@dataclass(frozen=True, repr=False)
class Interval:
    """The value of `interval(low, high)`, ends included, which only a search can take."""

    low: float
    high: float
    whole: bool = False
    log: bool = False

    def __repr__(self) -> str:
        text = f"interval({self.low:.15g},{self.high:.15g})"
        text = f"int({text})" if self.whole else text
        return f"tag(log,{text})" if self.log else text


@dataclass(frozen=True)
class Axis:
    """Keys that vary together. Each row holds one value for each key.

    `origin` is the file that it is written in, and `adds` says that it is written with +.
    `globbed` is the text of the patterns that its rows came from.
    """

    keys: tuple[str, ...]
    rows: Sequence[tuple[Any, ...]]
    origin: Path | None = None
    adds: bool = False
    globbed: str = ""

    @classmethod
    def single(cls, key: str, values: Sequence[Any]) -> "Axis":
        if not values:
            raise InputError(f"{key} has no values. Give it at least one.")
        return cls((key,), [(value,) for value in values])

    @property
    def is_pattern(self) -> bool:
        return any(isinstance(value, Pattern) for value in self.rows[0])

    @property
    def interval(self) -> Interval | None:
        return next((value for value in self.rows[0] if isinstance(value, Interval)), None)

    @property
    def varies(self) -> bool:
        return len(self.rows) > 1 or self.interval is not None

    def only(self, keys: Sequence[str]) -> "Axis":
        """The axis over those of its keys that are listed, without repeated rows."""
        kept = [index for index, key in enumerate(self.keys) if key in keys]
        if len(kept) == len(self.keys):
            return self
        rows = (tuple(row[index] for index in kept) for row in self.rows)
        distinct = {repr(row): row for row in rows}
        return replace(self, keys=tuple(self.keys[i] for i in kept), rows=list(distinct.values()))


Grid = Sequence[Axis]


def override(grid: Grid, overrides: Grid) -> Grid:
    """The grid with each key of the overrides replaced. Of repeated overrides the last holds."""
    for new in overrides:
        rest = (axis.only([key for key in axis.keys if key not in new.keys]) for axis in grid)
        grid = [*(axis for axis in rest if axis.keys), new]
    return grid


def points(grid: Grid) -> Iterator[dict[str, Any]]:
    keys = [key for axis in grid for key in axis.keys]
    for rows in itertools.product(*(axis.rows for axis in grid)):
        yield dict(zip(keys, itertools.chain.from_iterable(rows), strict=True))


def refuse_too_many(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"The sweep has at least {runs:,} runs, and the limit is {MAX_RUNS:,}. Give a key "
            "fewer values, or split the sweep."
        )
