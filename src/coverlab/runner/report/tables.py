"""A table of the report, also as LaTeX, Markdown and CSV. In each, users' text stays text."""

import itertools
import math
import re
import statistics
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from coverlab.core.wording import one_line
from coverlab.outputs.delimited import to_csv
from coverlab.runner.report.runs import is_number

_MOST_DECIMALS = 6
NO_VALUE = "-"
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # At the start of a row, these would be read as options of the \\ before it.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "×": r"$\times$",
    "−": "$-$",
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}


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


def text_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], stubs: int, note: str
) -> Table:
    cells = [list(map(text_cell, row)) for row in rows]
    return Table(title, [(heading,) for heading in headings], cells, stubs, [note])


def text_cell(text: str) -> Cell:
    return Cell(text, text)


def number_cell(value: float | str | None, decimals: int, mark: str = "") -> Cell:
    if value is None or isinstance(value, str):
        return Cell(value or NO_VALUE, value, mark)
    # A small gap must not read as none.
    text = f"{value:.1g}" if value and not round(value, decimals) else f"{value:z,.{decimals}f}"
    return Cell(text, int(value) if float(value).is_integer() else value, mark)


def decimals_for(values: Iterable[float | str | None], significant: int = 3) -> int:
    """One number of decimals for a column: enough for its typical value, and no idle zeros."""
    numbers = [abs(float(value)) for value in values if value and is_number(value)]
    if not numbers:
        return 0
    wanted = significant - 1 - math.floor(math.log10(statistics.median(numbers)))
    most = max(0, min(wanted, _MOST_DECIMALS))
    exact = (d for d in range(most) if all(math.isclose(n, round(n, d)) for n in numbers))
    return next(exact, most)


def latex(table: Table) -> str:
    """A tabular for booktabs, to be put in a table environment with \\input."""
    alignment = "l" * table.stubs + "r" * (len(table.headings) - table.stubs)
    lines = [f"% {one_line(text)}" for text in (table.caption, *table.notes)]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    *upper, lowest = table.levels()
    for level in upper:
        cells, rules, first = [], [], 1
        for text, span in level:
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(text)}}}")
            if text:
                rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
            first += span
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    lines += [_latex_row(text for text, _ in lowest), _latex_subheadings(table), r"\midrule"]
    lines += [_latex_row(cell.shown for cell in row) for row in table.rows]
    return "\n".join([*filter(None, lines), r"\bottomrule", r"\end{tabular}", ""])


def _latex_subheadings(table: Table) -> str:
    cells = []
    for text, span in table.spanned_subheadings():
        # In several lines, or each would widen its column.
        lines = r"\\".join(map(latex_text, textwrap.wrap(text, 12 * span, break_long_words=False)))
        stack = rf"\scriptsize\shortstack{{{lines}}}" if text else ""
        cells.append(rf"\multicolumn{{{span}}}{{{'c' if span > 1 else 'r'}}}{{{stack}}}")
    return " & ".join(cells) + r" \\" if cells else ""


def _latex_row(texts: Iterable[str]) -> str:
    return " & ".join(map(latex_text, texts)) + r" \\"


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(c, c) for c in one_line(text)))


def markdown(table: Table) -> str:
    rule = [":--"] * table.stubs + ["--:"] * (len(table.headings) - table.stubs)
    pairs = itertools.zip_longest(table.flat_headings(), table.subheadings)
    rows = [
        (markdown_text(f"{heading} ({under})" if under else heading) for heading, under in pairs),
        rule,
        *((markdown_text(cell.shown) for cell in row) for row in table.rows),
    ]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = f"### {markdown_text(table.caption)}"
    return "\n\n".join([title, body, *map(markdown_text, table.notes)]) + "\n"


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", one_line(text))


def csv(table: Table) -> str:
    """Values in full precision. A column with marks is followed by a column of them."""
    columns: dict[str, list[Any]] = {}
    for index, heading in enumerate(table.flat_headings()):
        while heading in columns:
            heading += "'"
        cells = [row[index] for row in table.rows]
        columns[heading] = [cell.value for cell in cells]
        if any(cell.mark for cell in cells):
            columns[f"{heading} (marks)"] = [cell.mark for cell in cells]
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return to_csv(list(columns), rows)


FORMATS: dict[str, Callable[[Table], str]] = {"tex": latex, "md": markdown, "csv": csv}
