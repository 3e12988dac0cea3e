"""A table as LaTeX, Markdown and CSV. In each, users' text stays text."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from coverlab.outputs import to_csv
from coverlab.runner.report.tables import Table, one_line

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
            rules += [rf"\cmidrule(lr){{{first}-{first + span - 1}}}"] if text else []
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
