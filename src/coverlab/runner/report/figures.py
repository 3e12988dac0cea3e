"""A figure of the report, and its files. They take most of its time, so all cores render them."""

import gc
import io
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

from coverlab.runner.execution.cgroups import usable_cores
from coverlab.runner.execution.orphans import die_with
from coverlab.runner.report.charts import Chart, draw

if TYPE_CHECKING:
    import matplotlib.figure

# No dates or random ids, so that the same runs give the same files. Journals refuse Type 3 fonts.
_SETTINGS = {"svg.hashsalt": "coverlab", "svg.fonttype": "none", "pdf.fonttype": 42, "font.size": 9}
_UNDATED = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_MOST_PROCESSES = 8


@dataclass(frozen=True)
class Figure:
    """A `plain` figure runs no code of a family, so another process may draw it."""

    title: str
    notes: Sequence[str]
    draw: Callable[[], "matplotlib.figure.Figure"]
    plain: bool = False

    @classmethod
    def of(cls, chart: Chart) -> Self:
        return cls(chart.title, [*chart.notes, *chart.omissions()], partial(draw, chart), True)

    def render(self, formats: Sequence[str]) -> dict[str, bytes]:
        import matplotlib.style

        files = {}
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of glyphs that the font lacks
            figure = self.draw()
            for form in formats:
                file = io.BytesIO()
                figure.savefig(file, format=form, dpi=130, metadata=_UNDATED.get(form))
                files[form] = file.getvalue()
                # The layout costs as much as the drawing, and holds for every format.
                figure.set_layout_engine(None)
        return files


def rendered(
    figures: Sequence[Figure], formats: Sequence[str], *, alone: bool
) -> Iterator[dict[str, bytes]]:
    """The files of each figure, in order. `alone` keeps to this process."""
    processes = min(usable_cores(), _MOST_PROCESSES, sum(figure.plain for figure in figures))
    if alone or processes < 2 or sys.platform != "linux":  # elsewhere, forking is unsafe
        yield from (figure.render(formats) for figure in figures)
        return
    import matplotlib.figure  # noqa: F401 - once, before the fork

    gc.freeze()  # or each process would search, and so copy, all the records
    fork = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(processes, fork, _follow_parent, (os.getpid(),))
    try:
        sent = {id(f): pool.submit(f.render, formats) for f in figures if f.plain}
        own = {id(f): f.render(formats) for f in figures if not f.plain}
        yield from (sent[id(f)].result() if f.plain else own[id(f)] for f in figures)
    finally:
        pool.shutdown(cancel_futures=True)
        gc.unfreeze()


def _follow_parent(parent: int) -> None:
    """Ctrl-C is for the command, which then ends the pool."""
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
