"""coverlab report"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE, ExperimentArgument, PluginOption, StoreOption
from coverlab.errors import InputError
from coverlab.paths import user_path

if TYPE_CHECKING:
    from coverlab.report.contents import Report
    from coverlab.report.declared import PlotLayout

_MOST_ROWS, _MOST_WARNINGS = 20, 10


def command(
    experiment: ExperimentArgument = None,
    store: StoreOption = DEFAULT_STORE,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: reports/NAME in the store.")
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Of speed-ups. Default: compact, or the slowest."),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="Y:X", help="One more plot, as in nodes:problem.n_sites."),
    ] = None,
    layout: Annotated[
        str | None,
        typer.Option(metavar="EXPERIMENT", help="Use the `report:` section of this file or name."),
    ] = None,
    plugin: PluginOption = None,
) -> None:
    """Compare the stored runs: one HTML page, and tables and figures for a paper."""
    from coverlab.api.request import plugged_in
    from coverlab.report.contents import Report
    from coverlab.report.declared import check_layout
    from coverlab.report.page import PAGE, check_folder, file_name, report_files, write_files
    from coverlab.store import Store
    from coverlab.sweep.experiment import load_experiment

    opened, plots = Store.open(store), list(map(_plot, plot or []))
    if experiment is None and len(listings := opened.listings()) == 1:
        experiment = listings[0].name
    stored = None if experiment is None else opened.listing(experiment).report
    chosen = check_layout(stored if layout is None else load_experiment(layout).report)
    changes = {"plots": [*plots, *chosen.plots], "baseline": baseline or chosen.baseline}
    folder = user_path(out or store / "reports" / file_name(experiment or "all"))
    check_folder(folder)
    with plugged_in(plugin or []):
        report = Report(opened, experiment, chosen.model_copy(update=changes))
        if baseline and report.baseline_error:
            raise InputError(report.baseline_error)
        write_files(folder, report_files(report))
    for warning in report.warnings[:_MOST_WARNINGS]:
        display.note(warning)
    print(_overview(report))
    print(f"\nWrote {folder / PAGE}, with tables/ and figures/ beside it.")


def _plot(text: str) -> "PlotLayout":
    from coverlab.report.declared import PlotLayout
    from coverlab.report.formulas import Formula, check_name
    from coverlab.report.runs import is_scip_key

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
    troubles = {
        "contradiction": len(report.contradictions),
        "failed run": len(report.failed),
        "missing run": len(report.missing),
    }
    wrong = ", ".join(display.count(count, noun) for noun, count in troubles.items() if count)
    runs = display.count(len(report.records), "stored run")
    parts = [f"{display.printable(report.title)}: {runs}; {wrong or 'nothing is wrong'}."]
    for section in report.sections[-len(report.families) :]:
        for table in section.tables:
            header = table.flat_headings()
            rows = [[cell.shown for cell in row] for row in table.rows[:_MOST_ROWS]]
            more = len(table.rows) - len(rows)
            body = display.table(header, rows, right=header[1:])
            parts.append(f"{table.title}\n{body}" + (f"\nand {more:,} more" if more else ""))
    return "\n\n".join(parts)
