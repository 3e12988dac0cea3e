"""The report as files: one page that needs no other, and each table and figure for a paper."""

import base64
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2

from coverlab.core.record import Record
from coverlab.runner.report.contents import Report
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.folder import PAGE
from coverlab.runner.report.formats import FORMATS
from coverlab.runner.report.rendering import rendered
from coverlab.runner.report.runs import grouped
from coverlab.runner.report.setup.prose import setup_files
from coverlab.runner.report.tables import Cell, Table, one_line, text_cell

# These keep the page under 10 MB, whatever the sweep. The files beside it are whole.
_FIGURE_BYTES, _ALL_CELLS, _TABLE_CELLS, _MOST_LISTED = 6_000_000, 30_000, 5000, 30
_LONGEST_REASON = 300


@dataclass(frozen=True)
class _Shown:
    """A table or figure on the page: its files' stem, and its rows or image as far as they fit."""

    stem: str
    rows: Sequence[Sequence[Cell]] = ()
    image: str | None = None


def report_files(
    report: Report, *, page_only: bool = False, beat: Callable[[], None] = lambda: None
) -> dict[str, bytes]:
    """The files by their relative paths. `beat` is called after each figure."""
    files = setup_files(report.setup)
    shown: dict[int, _Shown] = {}
    tables = [table for section in report.sections for table in (*section.tables, *section.checks)]
    tables += [table for section in report.sections for table in section.details]
    troubles = list(_trouble_tables(report))
    cells_left = _ALL_CELLS
    for table in (*troubles, *tables):
        stem = _stem("tables", table, shown)
        rows = table.rows[: min(cells_left, _TABLE_CELLS) // len(table.headings)]
        cells_left -= len(rows) * len(table.headings)
        shown[id(table)] = _Shown(stem, rows[:_MOST_LISTED] if table in troubles else rows)
        for suffix, write in () if page_only else FORMATS.items():
            files[f"{stem}.{suffix}"] = write(table).encode()
    bytes_left = _FIGURE_BYTES
    figures = [figure for section in report.sections for figure in section.figures]
    drawn = rendered(figures, ["svg"] if page_only else ["svg", "pdf"], alone=page_only)
    for figure, forms in zip(figures, drawn, strict=True):
        stem = _stem("figures", figure, shown)
        files |= {f"{stem}.{suffix}": data for suffix, data in forms.items()}
        image = base64.b64encode(forms["svg"]).decode()
        fits = len(image) <= bytes_left
        bytes_left -= len(image) if fits else 0
        shown[id(figure)] = _Shown(stem, image=image if fits else None)
        beat()
    page = _template().render(
        report=report,
        troubles=troubles,
        shown=lambda part: shown[id(part)],
        linked=not page_only,
        most_listed=_MOST_LISTED,
    )
    return {**({} if page_only else files), PAGE: page.encode(errors="replace")}


def file_name(title: str) -> str:
    """Titles are users' text, so only their letters and digits go into paths."""
    return re.sub(r"[^a-z0-9]+", "-", title.lower())[:80].strip("-") or "untitled"


def _stem(folder: str, part: Table | Figure, shown: dict[int, _Shown]) -> str:
    taken, first = {each.stem for each in shown.values()}, f"{folder}/{file_name(part.title)}"
    stems = [first, *(f"{first}-{number}" for number in range(2, len(taken) + 2))]
    return next(stem for stem in stems if stem not in taken)


def _trouble_tables(report: Report) -> Iterator[Table]:
    if report.contradictions:
        rows = [[str(found)] for found in report.contradictions]
        note = "One of the two runs is wrong. The one whose claim is refuted counts as failed."
        yield _text_table("Contradictions", ["claim and counter-example"], rows, note)
    if report.known_contradictions:
        rows = [[found] for found in report.known_contradictions]
        note = (
            "Either the run or the file is wrong, or the row describes a different instance. The "
            "other tables use the run's results unchanged."
        )
        yield _text_table("Contradictions with known values", ["claim and known value"], rows, note)
    kinds = grouped(report.failed, lambda record: record.status == "invalid")
    for invalid, title in ((True, "Invalid answers"), (False, "Failed runs")):
        if invalid in kinds:
            rows = [[r.run_id, r.problem, r.method, r.status, _reason(r)] for r in kinds[invalid]]
            note = "Run `coverlab show RUN` to see the full error and the log."
            yield _text_table(title, ["run", "problem", "method", "status", "reason"], rows, note)


def _reason(record: Record) -> str:
    return (record.error or "").partition("\n")[0][:_LONGEST_REASON]


def _text_table(title: str, headings: list[str], rows: list[list[str]], note: str) -> Table:
    cells = [[text_cell(text) for text in row] for row in rows]
    return Table(title, [(heading,) for heading in headings], cells, len(headings), [note])


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"line": one_line, "grouped": "{:,}".format}
    return environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
