"""Renders figures on several cores, since Matplotlib takes most of a report's time."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

from coverlab.runner.execution.cgroups import usable_cores
from coverlab.runner.execution.orphans import die_with
from coverlab.runner.report.figures import Figure

_MOST_PROCESSES = 8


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
    pool = ProcessPoolExecutor(processes, fork, _follow, (os.getpid(),))
    try:
        sent = {id(f): pool.submit(f.render, formats) for f in figures if f.plain}
        own = {id(f): f.render(formats) for f in figures if not f.plain}
        yield from (sent[id(f)].result() if f.plain else own[id(f)] for f in figures)
    finally:
        pool.shutdown(cancel_futures=True)
        gc.unfreeze()


def _follow(parent: int) -> None:
    """Ctrl-C is for the command, which then ends the pool."""
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
