"""The settings that a search may try: the axes over `method.*` and `solver.*`."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coverlab.runner.config.axes import Axis, Grid
from coverlab.runner.config.overrides import parse_values
from coverlab.runner.store.tunings import Choice

SOLVER_SEED = "solver.seed"
# A shorter list of numbers is often a list of modes, as in 0, 5 and -1 for no limit.
_FEWEST_ORDERED = 5
_DIGITS, _MOST_SHOWN, _MOST_LISTED = 3, 6, 100_000


@dataclass(frozen=True)
class Dimension:
    """An interval, or a list whose rows are chosen by their position."""

    axis: Axis

    @property
    def name(self) -> str:
        return ",".join(self.axis.keys)

    @property
    def is_ordered(self) -> bool:
        """Whether neighbours in the list are alike, as in a range."""
        return len(self.axis.rows) >= _FEWEST_ORDERED and _is_numeric(self.axis)

    def ends(self) -> tuple[float, float]:
        interval = self.axis.interval
        return (interval.low, interval.high) if interval else (0, len(self.axis.rows) - 1)

    def positions(self) -> range | None:
        """All of them, unless it is continuous."""
        if self.axis.interval and not self.axis.interval.whole:
            return None
        low, high = self.ends()
        return range(int(low), int(high) + 1)

    def rounded(self, position: float) -> float:
        """Further digits would only make the winner harder to read."""
        interval, (low, high) = self.axis.interval, self.ends()
        if not interval or interval.whole:
            return int(position)
        scale = min(high - low, position) if interval.log else high - low
        decimals = _DIGITS - math.ceil(math.log10(scale))
        return min(max(round(position, decimals), low), high)

    def values(self, position: float) -> dict[str, Any]:
        row = (position,) if self.axis.interval else self.axis.rows[int(position)]
        return dict(zip(self.axis.keys, row, strict=True))

    def position_of(self, values: dict[str, Any]) -> float | None:
        row, (low, high) = tuple(values.get(key) for key in self.axis.keys), self.ends()
        if not self.axis.interval:
            return list(self.axis.rows).index(row) if row in self.axis.rows else None
        number: Any = row[0]
        return (
            self.rounded(number) if type(number) in (int, float) and low <= number <= high else None
        )

    def __str__(self) -> str:
        if self.axis.interval:
            return repr(self.axis.interval)
        rows = [row[0] if len(row) == 1 else list(row) for row in self.axis.rows]
        if len(rows) > _MOST_SHOWN:
            first, second, last = (override_text(rows[i]) for i in (0, 1, -1))
            return f"{first},{second},…,{last}"
        return ",".join(map(override_text, rows))


@dataclass(frozen=True)
class Space:
    dimensions: Sequence[Dimension]

    @classmethod
    def of(cls, grid: Grid) -> "Space":
        """A list of solver seeds repeats each instance, unless there is nothing else to search."""
        own = [axis for axis in grid if axis.varies and all(map(_is_setting, axis.keys))]
        others = [axis for axis in own if axis.keys != (SOLVER_SEED,) or axis.interval]
        # Sorted, so that the order in which a search is written does not make it another one.
        axes = (
            replace(axis, rows=sorted(axis.rows, key=None if _is_numeric(axis) else repr))
            for axis in sorted(others or own, key=lambda axis: axis.keys)
        )
        return cls(list(map(Dimension, axes)))

    @property
    def keys(self) -> list[str]:
        return [key for dimension in self.dimensions for key in dimension.axis.keys]

    def content(self) -> str:
        """Equal for equal spaces, wherever they were written."""
        return repr([(each.axis.keys, list(each.axis.rows)) for each in self.dimensions])

    def values(self, choice: Choice) -> dict[str, Any]:
        parts = (each.values(at) for each, at in zip(self.dimensions, choice, strict=True))
        return {key: value for part in parts for key, value in part.items()}

    def every_choice(self) -> Iterator[Choice]:
        """Nothing, if there are too many to list."""
        lists = [dimension.positions() or range(0) for dimension in self.dimensions]
        if 0 < math.prod(each.stop - each.start for each in lists) <= _MOST_LISTED:
            yield from itertools.product(*lists)


def override_text(value: Any) -> str:
    """A value in Hydra's grammar for overrides."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(override_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{k}:{override_text(v)}" for k, v in value.items()) + "}"
    if value is None or isinstance(value, bool | int | float):
        return json.dumps(value)
    text = str(value)
    if re.fullmatch(r"[\w./+-]+", text, re.ASCII) and list(parse_values("key", text)) == [text]:
        return text
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), text) + "'"


def _is_numeric(axis: Axis) -> bool:
    return len(axis.keys) == 1 and all(type(row[0]) in (int, float) for row in axis.rows)


def _is_setting(key: str) -> bool:
    return key.startswith(("method.", "solver."))
