"""The report as files: one page that needs no other, and each table and figure for a paper."""

import base64
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2

from coverlab.core.record import Record
from coverlab.core.wording import one_line
from coverlab.runner.report.contents import Report
from coverlab.runner.report.figures import Figure, rendered
from coverlab.runner.report.folder import PAGE, file_name
from coverlab.runner.report.setup_text import setup_files
from coverlab.runner.report.tables import FORMATS, Cell, Table, text_table
from coverlab.runner.statistics import grouped

# These keep the page under 10 MB, whatever the sweep. The files beside it are whole.
_FIGURE_BYTES, _ALL_CELLS, _TABLE_CELLS, _MOST_LISTED = 6_000_000, 30_000, 5000, 30
_LONGEST_REASON = 300


@dataclass(frozen=True)
class _Shown:
    """A table or figure on the page: its files' stem, and its rows or image as far as they fit."""

    stem: str
    rows: Sequence[Sequence[Cell]] = ()
    image: str | None = None


class _Parts:
    """The tables and figures so far: their files, and how much of each the page has room for."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._shown: dict[int, _Shown] = {}
        self._cells_left, self._bytes_left = _ALL_CELLS, _FIGURE_BYTES

    def shown(self, part: Table | Figure) -> _Shown:
        return self._shown[id(part)]

    def add_table(self, table: Table, most_rows: int | None, *, with_files: bool) -> None:
        stem = self._free_stem(f"tables/{file_name(table.title)}")
        rows = table.rows[: min(self._cells_left, _TABLE_CELLS) // len(table.headings)]
        self._cells_left -= len(rows) * len(table.headings)
        self._shown[id(table)] = _Shown(stem, rows[:most_rows])
        if with_files:
            self.files |= {f"{stem}.{end}": write(table).encode() for end, write in FORMATS.items()}

    def add_figure(self, figure: Figure, forms: Mapping[str, bytes]) -> None:
        stem = self._free_stem(f"figures/{file_name(figure.title)}")
        self.files |= {f"{stem}.{end}": data for end, data in forms.items()}
        image = base64.b64encode(forms["svg"]).decode()
        fits = len(image) <= self._bytes_left
        self._bytes_left -= len(image) if fits else 0
        self._shown[id(figure)] = _Shown(stem, image=image if fits else None)

    def _free_stem(self, first: str) -> str:
        taken = {each.stem for each in self._shown.values()}
        stems = [first, *(f"{first}-{number}" for number in range(2, len(taken) + 2))]
        return next(stem for stem in stems if stem not in taken)


def report_files(
    report: Report, *, page_only: bool = False, beat: Callable[[], None] = lambda: None
) -> dict[str, bytes]:
    """The files by their relative paths. `beat` is called after each figure."""
    troubles = list(_trouble_tables(report))
    tables = [table for section in report.sections for table in (*section.tables, *section.checks)]
    tables += [table for section in report.sections for table in section.details]
    figures = [figure for section in report.sections for figure in section.figures]
    parts = _Parts()
    for table in troubles:
        parts.add_table(table, _MOST_LISTED, with_files=not page_only)
    for table in tables:
        parts.add_table(table, None, with_files=not page_only)
    drawn = rendered(figures, ["svg"] if page_only else ["svg", "pdf"], alone=page_only)
    for figure, forms in zip(figures, drawn, strict=True):
        parts.add_figure(figure, forms)
        beat()
    page = _template().render(
        report=report,
        troubles=troubles,
        shown=parts.shown,
        linked=not page_only,
        most_listed=_MOST_LISTED,
    )
    files = {} if page_only else setup_files(report.setup) | parts.files
    return {**files, PAGE: page.encode(errors="replace")}


def _trouble_tables(report: Report) -> Iterator[Table]:
    if report.contradictions:
        rows = [[str(found)] for found in report.contradictions]
        note = "One of the two runs is wrong. The one whose claim is refuted counts as failed."
        yield text_table("Contradictions", ["claim and counter-example"], rows, 1, note)
    if report.known_contradictions:
        rows = [[found] for found in report.known_contradictions]
        note = (
            "Either the run or the file is wrong, or the row describes a different instance. The "
            "other tables use the run's results unchanged."
        )
        title = "Contradictions with known values"
        yield text_table(title, ["claim and known value"], rows, 1, note)
    kinds = grouped(report.failed, lambda record: record.status == "invalid")
    for invalid, title in ((True, "Invalid answers"), (False, "Failed runs")):
        if invalid in kinds:
            rows = [[r.run_id, r.problem, r.method, r.status, _reason(r)] for r in kinds[invalid]]
            note = "Run `coverlab show RUN` to see the full error and the log."
            headings = ["run", "problem", "method", "status", "reason"]
            yield text_table(title, headings, rows, len(headings), note)


def _reason(record: Record) -> str:
    return (record.error or "").partition("\n")[0][:_LONGEST_REASON]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"line": one_line, "grouped": "{:,}".format}
    return environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
