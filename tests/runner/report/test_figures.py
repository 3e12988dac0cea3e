import sys
from dataclasses import replace

import psutil
import pytest

from coverlab.runner.execution.cgroups import usable_cores
from coverlab.runner.report.charts import Chart, Panel, Series
from coverlab.runner.report.figures import Figure, rendered
from tests.commands import still_running, wait_until


def test_several_processes_give_the_files_of_one_in_the_same_order():
    panels = [Panel("lines", "x", "y", [Series("a", [0, 1], [0, top])]) for top in (1, 2, 3)]
    figures = [Figure.of(Chart("chart", [panel])) for panel in panels]
    figures[1] = replace(figures[1], plain=False)
    files = list(rendered(figures, ["svg"], alone=False))
    assert files == list(rendered(figures, ["svg"], alone=True))
    assert len({each["svg"] for each in files}) == 3


STUCK = """
import functools, time
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.figures import rendered

list(rendered([Figure("", [], functools.partial(time.sleep, 600), True)] * 2, ["svg"], alone=False))
"""


@pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="one process renders")
def test_killing_a_report_leaves_no_process():
    report, renderers = psutil.Popen([sys.executable, "-c", STUCK]), []
    try:
        wait_until(lambda: len(report.children()) == 2)
        renderers = report.children()
        report.kill()
        wait_until(lambda: not still_running(renderers))
    finally:
        for process in still_running([report, *renderers]):
            process.kill()
        report.wait()
