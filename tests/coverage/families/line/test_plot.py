import io
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from coverlab.core.placement import Sensor
from coverlab.coverage.families.line import PROBLEM
from tests.coverage.families.line.oracles import instance_of

INSTANCE = replace(instance_of([1, 2, 3], 4, [0.5, 9, 9], length=2), ids=["$\\bad$", "b", "c"])


def draw(placement):
    figure = Figure(layout="constrained")
    PROBLEM.plot(INSTANCE, placement, figure)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes[0]


def test_discs_are_drawn_where_they_lie_and_ids_stay_text():
    sensors = [Sensor(0, diameter=0.5), Sensor(2, diameter=1.5)]
    axes = draw(PROBLEM.evaluate(INSTANCE, sensors).placement)
    (discs,) = axes.collections
    assert discs.get_offsets()[:, 0].tolist() == [0.25, 1.25]
    assert discs.get_widths() == pytest.approx([0.5, 1.5])
    assert [text.get_text() for text in axes.texts] == ["$\\bad$", "c"]


def test_without_a_placement_the_segment_is_drawn_alone():
    axes = draw([])
    assert list(axes.lines[0].get_xdata()) == [0, 2]
    assert not axes.collections
