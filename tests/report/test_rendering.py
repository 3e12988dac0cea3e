from dataclasses import replace

from coverlab.report.charts import Chart, Panel, Series
from coverlab.report.figures import Figure
from coverlab.report.rendering import rendered


def test_several_processes_give_the_files_of_one_in_the_same_order():
    panels = [Panel("lines", "x", "y", [Series("a", [0, 1], [0, top])]) for top in (1, 2, 3)]
    figures = [Figure.of(Chart("chart", [panel])) for panel in panels]
    figures[1] = replace(figures[1], plain=False)
    files = list(rendered(figures, ["svg"], alone=False))
    assert files == list(rendered(figures, ["svg"], alone=True))
    assert len({each["svg"] for each in files}) == 3
