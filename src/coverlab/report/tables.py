"""A table of the report, before it takes the form of HTML, LaTeX, Markdown or CSV."""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from coverlab.report.formulas import is_number

_MOST_DECIMALS = 6
NO_VALUE = "-"


@dataclass(frozen=True)
class Cell:
    """`value` is exact and `text` is rounded. `mark` says what the value does not."""

    text: str
    value: float | str | None = None
    mark: str = ""

    @property
    def shown(self) -> str:
        return f"{self.text} [{self.mark}]" if self.mark else self.text


@dataclass(frozen=True)
class Table:
    """Each heading has a text for each level. The first `stubs` columns name the rows."""

    title: str
    headings: Sequence[tuple[str, ...]]
    rows: Sequence[Sequence[Cell]]
    stubs: int = 1
    notes: Sequence[str] = ()

    def flat_headings(self) -> list[str]:
        return [", ".join(filter(None, heading)) for heading in self.headings]

    def levels(self) -> list[list[tuple[str, int]]]:
        """For each level, its texts with the number of columns that each spans."""
        depth = len(self.headings[0])
        spans = [
            [
                (start[-1], len(list(same)))
                for start, same in itertools.groupby(h[: level + 1] for h in self.headings)
            ]
            for level in range(depth - 1)
        ]
        return [*spans, [(heading[-1], 1) for heading in self.headings]]


def one_line(text: str) -> str:
    """Users' text with nothing in it that a format would take for a line's end or refuse."""
    return "".join(c if c.isprintable() else " " for c in text)


def decimals_for(values: Iterable[float | str | None], significant: int = 3) -> int:
    """One number of decimals for a column: enough for its typical value, and no idle zeros."""
    numbers = [abs(float(value)) for value in values if value and is_number(value)]
    if not numbers:
        return 0
    wanted = significant - 1 - math.floor(math.log10(statistics.median(numbers)))
    most = max(0, min(wanted, _MOST_DECIMALS))
    exact = (d for d in range(most) if all(math.isclose(n, round(n, d)) for n in numbers))
    return next(exact, most)


def number_cell(value: float | str | None, decimals: int, mark: str = "") -> Cell:
    if value is None or isinstance(value, str):
        return Cell(value or NO_VALUE, value, mark)
    # A small gap must not read as none.
    text = f"{value:.1g}" if value and not round(value, decimals) else f"{value:z,.{decimals}f}"
    return Cell(text, int(value) if float(value).is_integer() else value, mark)
