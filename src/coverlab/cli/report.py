"""`coverlab report`, and the overview that it prints."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display, options
from coverlab.core.errors import InputError

if TYPE_CHECKING:
    from coverlab.runner.report.contents import Report
    from coverlab.runner.report.known.reading import KnownFile
    from coverlab.runner.report.layout import PlotLayout
    from coverlab.runner.report.tables import Table

_MOST_ROWS, _MOST_LISTED = 20, 10


def command(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXPERIMENT]...",
            help="The experiment to report on, or several to compare, the earliest first. "
            "Default: all experiments.",
        ),
    ] = None,
    store: options.StoreOption = options.DEFAULT_STORE,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder to write the report to. Default: reports/NAME in the store.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="The method that speed-ups and significance tests compare against. If it ran "
            "with several settings (variants), the strongest is used; write variant=NAME to "
            "choose one. Default: compact, or else the slowest exact method.",
        ),
    ] = None,
    known: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of best known objective values to compare the runs with, one row per "
            "instance.",
        ),
    ] = None,
    known_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=MEANING",
            help="Say what a column of the --known table holds: a config key, objective, "
            "metrics.NAME, optimal or ignore. Can be repeated.",
        ),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="Y:X",
            help="Add a plot of the value Y against the config key X, as in "
            "nodes:problem.n_sites. Can be repeated.",
        ),
    ] = None,
    layout: Annotated[
        str | None,
        typer.Option(
            metavar="EXPERIMENT",
            help="Take the custom tables and plots from the `report:` section of this experiment "
            "(a name or a YAML file) instead of the stored one.",
        ),
    ] = None,
    plugin: options.PluginOption = None,
) -> None:
    """Write a report that compares the methods in the stored runs.

    The report is one HTML page. Its tables (LaTeX, Markdown and CSV) and figures (SVG and PDF) are
    also written as separate files, for use in a paper. With several experiments, it starts with
    what changed from the first to the later ones. It exits with 1 if it finds a contradiction.

    \b
    coverlab report demo
    coverlab report v1 v2
    """
    from coverlab.api.report import make_report

    report, page, notes = make_report(
        experiments or [],
        store,
        plots=list(map(_plot, plot or [])),
        known=_known_file(known, known_column or []),
        out=out,
        baseline=baseline,
        layout=layout,
        plugins=plugin or [],
    )
    print(_overview(report), flush=True)
    # After the tables, which would scroll them away.
    unmatched = [report.known.unmatched] if report.known and report.known.unmatched else []
    for warning in [*_first([*unmatched, *report.warnings]), *notes]:
        display.note(warning)
    print(f"\nWrote {page}, with setup.tex, setup.md, tables/ and figures/ beside it.")
    if report.contradictions or report.known_contradictions:
        raise typer.Exit(1)


def _known_file(path: Path | None, columns: list[str]) -> "KnownFile | None":
    from coverlab.inputs.files import InputFile
    from coverlab.runner.report.known.reading import KnownFile

    if columns and path is None:
        raise InputError(
            "--known-column needs a table of known values. Give one with --known FILE."
        )
    meanings = {}
    for text in columns:
        column, _, meaning = (part.strip() for part in text.rpartition("="))
        if not (column and meaning):
            raise InputError(
                f"Cannot read --known-column {text}. Write COLUMN=MEANING, as in "
                "sensors=problem.budget."
            )
        meanings[column] = meaning
    return KnownFile(InputFile.read(path), meanings) if path else None


def _plot(text: str) -> "PlotLayout":
    from coverlab.runner.config.spec import is_scip_key
    from coverlab.runner.report.layout import Formula, PlotLayout, check_name

    y, _, x = (part.strip() for part in text.partition(":"))
    try:
        if not (x and y):
            raise InputError("write it as Y:X, as in nodes:problem.n_sites.")
        Formula.parse(y)
        check_name(x)
    except InputError as error:
        raise InputError(f"--plot {text}: {error}") from None
    # A variant fixes the method's settings, so against one of those it would be a single point.
    method = "method" if x.startswith(("method.", "limits")) or is_scip_key(x) else "variant"
    content = {"title": f"{y} by {x}", "x": x, "y": y, "lines": method, "panels": "problem"}
    return PlotLayout.model_validate(content)


def _overview(report: "Report") -> str:
    from coverlab.runner.report.changes import RULE
    from coverlab.runner.report.setup_text import limits_text
    from coverlab.runner.report.tuning import tuning_paragraphs, tuning_tables

    parts = [_verdict(report)]
    if changes := report.changes:
        parts += map(_table, changes.tables)
        lines = [RULE] if changes.tables else []
        lines += _first(changes.paragraphs)
        parts.append(display.printable("\n".join(lines)))
    for tuning in report.tunings:
        parts.append(display.printable("\n".join(tuning_paragraphs(tuning))))
        parts += map(_table, tuning_tables(tuning))
    sections = report.sections[-len(report.families) :]
    for family, section in zip(report.families, sections, strict=True):
        parts += map(_table, [*section.tables, *section.checks])
        parts.append(display.printable(f"{family.name}: {limits_text(family)}"))
    lists = {
        "Known values": [" ".join(report.known.notes)] if report.known else [],
        "New records": report.new_records,
        "Contradictions": [*map(str, report.contradictions), *report.known_contradictions],
    }
    for heading, lines in lists.items():
        if lines:
            parts.append("\n  ".join([heading, *map(display.printable, _first(lines))]))
    return "\n\n".join(parts)


def _verdict(report: "Report") -> str:
    from coverlab.runner.report.setup_text import mixed_family

    troubles = {
        "contradiction": len(report.contradictions) + len(report.known_contradictions),
        "failed run": len(report.failed),
        "missing run": len(report.missing),
    }
    wrong = [display.count(count, noun) for noun, count in troubles.items() if count]
    wrong += ["no known value matches a run"] if report.known and report.known.unmatched else []
    if any(mixed_family([r.record for r in own.runs if r.record]) for own in report.families):
        wrong.append("the family's code differs between runs")
    if report.left_out:
        wrong.append(
            f"{display.count(len(report.left_out), 'run')} left out of the main comparison"
        )
    verdict = ", ".join(wrong) or "no problems found"
    verdict += f" (see {display.count(len(report.warnings), 'warning')})" if report.warnings else ""
    runs = display.count(len(report.records), "stored run")
    return f"{display.printable(report.title)}: {runs}; {verdict}."


def _table(table: "Table") -> str:
    from coverlab.runner.statistics import grouped

    header = table.flat_headings()
    rows = [[cell.shown for cell in row] for row in table.rows[:_MOST_ROWS]]
    lines = [table.caption, display.table(header, rows, right=header[table.stubs :])]
    lines += [f"and {more:,} more"] if (more := len(table.rows) - len(rows)) else []
    columns = grouped(range(len(table.subheadings)), table.subheadings.__getitem__)
    keys = [f"{', '.join(header[c] for c in own)}: {how}" for how, own in columns.items() if how]
    lines += [f"({'; '.join(keys)})"] if keys else []
    return display.printable("\n".join(lines))


def _first(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], f"And {more:,} more."] if more > 0 else lines
