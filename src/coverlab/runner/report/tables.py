"""A table of the report, before it takes the form of HTML, LaTeX, Markdown or CSV."""

import itertools
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from coverlab.runner.report.formulas import is_number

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
    """Each heading has a text for each level. The first `stubs` columns name the rows.

    Scripts rely on file names and CSV columns, so what varies with the runs stands apart: the
    `subtitle`, and under each heading a subheading that says how the column was computed.
    """

    title: str
    headings: Sequence[tuple[str, ...]]
    rows: Sequence[Sequence[Cell]]
    stubs: int = 1
    notes: Sequence[str] = ()
    subheadings: Sequence[str] = ()
    subtitle: str = ""

    @property
    def caption(self) -> str:
        return ", ".join(filter(None, [self.title, self.subtitle]))

    def spanned_subheadings(self) -> list[tuple[str, int]]:
        """Each with the number of columns that it spans. Empty if the table has none."""
        texts = self.subheadings if any(self.subheadings) else ()
        return [(text, len(list(same))) for text, same in itertools.groupby(texts)]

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


def variant_table(
    title: str,
    rows: Mapping[str, Mapping[str, Any]],
    labels: Mapping[str, str],
    notes: Sequence[str],
    subheadings: Mapping[str, str] | None = None,
    *,
    marks: Mapping[tuple[str, str], str] | None = None,
    subtitle: str = "",
) -> Table:
    """A row for each variant, from its values or cells by column. `marks` go by both."""
    names = list(next(iter(rows.values())))
    decimals = {name: decimals_for(row[name] for row in rows.values()) for name in names}

    def cell(variant: str, name: str) -> Cell:
        value, mark = rows[variant][name], (marks or {}).get((variant, name), "")
        return value if isinstance(value, Cell) else number_cell(value, decimals[name], mark)

    cells = [[text_cell(labels.get(v, v)), *(cell(v, name) for name in names)] for v in rows]
    headings = ["variant", *names]
    under = [(subheadings or {}).get(name, "") for name in headings]
    return Table(title, [(name,) for name in headings], cells, 1, notes, under, subtitle)


def text_cell(text: str) -> Cell:
    return Cell(text, text)
