"""A report on stored runs, written to a folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.experiment import load_experiment
from coverlab.runner.report.contents import Report
from coverlab.runner.report.folder import PAGE, file_name, write_report
from coverlab.runner.report.known.reading import KnownFile
from coverlab.runner.report.layout import PlotLayout, check_layout
from coverlab.runner.report.page import report_files
from coverlab.runner.store import Store


class WrittenReport(NamedTuple):
    """`notes` are about the files in the page's folder."""

    report: Report
    page: Path
    notes: Sequence[str]


def make_report(
    experiments: Sequence[str],
    store: Path,
    *,
    out: Path | None,
    baseline: str | None,
    known: KnownFile | None,
    plots: Sequence[PlotLayout],
    layout: str | None,
    plugins: Sequence[PathLike],
) -> WrittenReport:
    """Without a `layout`, the last experiment that has a `report:` section gives it."""
    opened, names = Store.open(store), list(experiments)
    if not names and len(listings := opened.listings()) == 1:
        names = [listings[0].name]
    layouts = [opened.listing(name).report for name in names]
    stored = next((own for own in reversed(layouts) if own is not None), None)
    chosen = check_layout(stored if layout is None else load_experiment(layout).report)
    changes = {"plots": [*plots, *chosen.plots], "baseline": baseline or chosen.baseline}
    folder = user_path(out or store / "reports" / file_name(" vs ".join(names) or "all"))
    with plugged_in(plugins):
        report = Report(opened, names, chosen.model_copy(update=changes), known=known)
        if baseline and report.baseline_error:
            raise InputError(report.baseline_error)
        return WrittenReport(report, folder / PAGE, write_report(folder, report_files(report)))
